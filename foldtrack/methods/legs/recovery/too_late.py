"""What a run does and says when its own controller fails for the loop's delay."""

from collections.abc import Sequence
from copy import copy
from functools import partial

import numpy as np

from foldtrack.methods.control.bending import Bending
from foldtrack.methods.legs.recovery.advice import NO_FEEDBACK, may_step_instead
from foldtrack.methods.legs.recovery.own_choices import own_design, think_freely
from foldtrack.methods.legs.requests import Halt, Plan, Unheld
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.designing import delay_advice
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.delay import periods_late
from foldtrack.methods.signals.envelope import SPAN
from foldtrack.protocols.events import Point
from foldtrack.protocols.messages import Choices


def step_instead(session: Session, halt: Halt) -> Choices | None:
    """After a delay of periods: a stepped sine."""
    leg = session.leg
    late = periods_late(leg.setup, leg.samples) > 1 and leg.law.acts
    if isinstance(halt, Unheld) and late and own_design(session) and may_step_instead(leg):
        return Choices(NO_FEEDBACK, halt.finding)
    return None


def blame_on_the_delay(session: Session) -> Plan[str]:
    """The advice, if the run's own controller would hold with less of one."""
    if not (design := own_design(session)):
        return ""
    found = yield from think_freely(session, partial(delay_advice, session.rig, design))
    return found if isinstance(found, str) else ""


def rest_of_backbone(session: Session, halt: Halt, last: Point | None) -> Plan[str]:
    """What is missing of one that cannot go on, if the delay is to blame."""
    rig = session.rig
    if not (last and isinstance(halt, Unheld) and rig.leg.kind.resonant and rig.bending):
        return ""
    advice = yield from blame_on_the_delay(session)
    return advice and f"the backbone lacks all beyond {rig.leg.where(last)}. {advice}"


def delay_to_hold(session: Session, points: Sequence[Point]) -> Plan[str]:
    """What delay the last controller would need, now that a stepped sine has these points."""
    rig, design = copy(session.rig), session.design
    leg = rig.leg.adopting(design.values if design else {})
    bending = Bending(leg.control) if leg.control.natural else None
    if not (design and (bending or leg.law.acts)):
        return ""
    rig.leg, rig.drive, rig.bending = leg, None, bending

    def work() -> str:
        for point in points:
            if bending:
                response = np.tile(unpack(point.response), (SPAN, 1))
                bending.learn(point.parameters, response, 0 * response)
        return delay_advice(rig, design)

    return found if isinstance(found := (yield from think_freely(session, work)), str) else ""
