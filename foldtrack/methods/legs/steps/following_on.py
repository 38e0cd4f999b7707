"""From one leg of a survey to the next."""

import math
from functools import partial

from foldtrack.methods.identify.findings import Findings, Probed
from foldtrack.methods.identify.modes import Modes
from foldtrack.methods.identify.shaker import Aim
from foldtrack.methods.legs.requests import Plan, Procedure
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.designing import choose, think
from foldtrack.methods.legs.steps.settling_freely import DYING, WATCHED_PERIODS
from foldtrack.methods.legs.steps.starting import start_of
from foldtrack.methods.signals.envelope import beyond_noise, white_noise
from foldtrack.protocols.events import Chosen
from foldtrack.protocols.messages import Choices


def come_to_rest(session: Session) -> Procedure[None]:
    """With the forcing off, until the motion has died down or no longer shrinks."""
    rig, leg, before = session.rig, session.leg, math.inf
    hold = partial(rig.hold, start_of(session), "free", aim=Aim(leg.setup.idle_amplitude))
    while True:
        look = rig.rows((yield from hold(periods=WATCHED_PERIODS, guarded=False)).response)
        size = beyond_noise((look - look.mean()).ravel())
        if size < max(white_noise(look), leg.setup.count_size) or size >= DYING * before:
            # A rig whose forcing is measured is probed at rest, so it need not be watched again.
            session.quiet = look if leg.setup.force else None
            return
        before = size


def choose_again(session: Session, probed: Probed, design: Chosen) -> Plan[Choices | None]:
    """By the probe of an earlier leg, for which it gave this `design`. None if that will not do."""
    leg, quiet = session.leg, session.quiet
    if quiet is None or not probed.drive:
        return None
    modes, remark = Modes.of(design.modes) if design.modes else None, "the rig is as it was probed"
    findings = Findings(quiet.mean(axis=0), design.noise, quiet, modes, remark, probed.structure)
    work = partial(choose, leg, findings)
    choices = yield from session.attempt(think(session.rig, start_of(session), work))
    if not isinstance(choices, Choices):
        return None
    probed.drive.restore()
    session.probed = probed._replace(choices=choices, unforced=quiet)
    return choices
