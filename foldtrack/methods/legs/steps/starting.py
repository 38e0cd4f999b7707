"""From a rig that runs free to the choices for its branch, and to that branch's first orbit."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.identify.findings import Findings
from foldtrack.methods.legs.holding.controlled_rig import LOOK, ControlledRig
from foldtrack.methods.legs.programs import along
from foldtrack.methods.legs.recovery.advice import no_start
from foldtrack.methods.legs.requests import Halt, Plan, Procedure, Setback, T
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.sources.waiting import wait_at
from foldtrack.methods.legs.steps.capturing import capture
from foldtrack.methods.legs.steps.designing import choose, needs_the_rig, think
from foldtrack.methods.legs.steps.measuring_lag import measure_lag
from foldtrack.methods.legs.steps.probing import probe
from foldtrack.methods.legs.steps.retracing import arrive, positions_of
from foldtrack.methods.legs.steps.settling_freely import FEWEST_LOOKS, Subharmonic, settle_freely
from foldtrack.methods.legs.steps.switching import step_aside
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.fourier import project
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Choices, Failure, Guess, Solution
from foldtrack.protocols.rig import Mode

# Looks at a reference that follows the rig. It need not converge, as the next step checks it.
_MOST_RELAXATIONS = 30


def from_rest(session: Session, step: Callable[[Session], Plan[T]]) -> Plan[T | Failure]:
    """Attempt a step; again with a longer period, if the free rig turns out to have one."""

    def repeated() -> Plan[T]:
        while True:
            try:
                return (yield from step(session))
            except Subharmonic as found:
                if objection := session.leg.kind.longer_period_objection():
                    raise Halt("failed", f"{found}, but {objection}") from None
                yield from session.warn(f"{found}; the run follows that")
                yield from session.adopt(Choices({"continuation.period_multiple": found.multiple}))

    return session.attempt(repeated())


def open_choices(session: Session) -> Plan[Choices]:
    """The values of the automatic keys."""
    result, tries = choose(session.leg), 0
    while needs_the_rig(session.leg):
        result, tries = (yield from from_rest(session, _probe_and_choose)), tries + 1
        if isinstance(result, Choices) or result.cause == "diverged":
            break
        if tries > session.leg.continuation.recoveries:
            raise no_start(session.leg, result)
    if isinstance(result, Failure):
        raise Halt("failed", result.detail)
    return result


def think_while_free(session: Session, work: Callable[[], T]) -> Plan[T]:
    """At the stable start, which may be that of an earlier run."""
    leg = session.leg
    if not leg.origin:
        return (yield from think(session.rig, start_of(session), work))
    route = leg.origin.routes[0]
    session.take(along(leg, route))
    try:
        return (yield from think(session.rig, positions_of(session.rig.space, route)[0], work))
    finally:
        session.take(leg)


def ensure_probed(session: Session) -> Plan[None]:
    """The journal keeps what was chosen, but each arming learns a structure and its drive."""
    needed = session.leg.kind.needs_structure and not session.probed
    if needed and isinstance(found := (yield from _probe_and_choose(session)), Failure):
        raise RigError(found.detail)


def _probe_and_choose(session: Session) -> Plan[Choices | Failure]:
    leg = session.leg
    if leg.origin and not leg.kind.needs_structure:
        work = partial(choose, leg, Findings.inherited(leg.origin))
        return (yield from think_while_free(session, work))
    position = start_of(session)
    if leg.start.spin_up:
        position = np.array((yield from _free_orbit(session)).position)
    trial, session.trial = session.trial, None
    if not trial or session.quiet is None:
        session.frequency, session.quiet = yield from leg.kind.watch(session.rig, position)
    probed = yield from probe(session.rig, start_of(session), session.quiet, trial)
    if probed.structure and isinstance(probed.choices, Choices):
        session.probed = probed
        session.take(leg)
    return probed.choices


def start_of(session: Session) -> Array:
    """The start's parameters, with the response that the free rig was last seen to have."""
    leg, quiet = session.leg, session.quiet
    reference = np.append(leg.start.mean, np.zeros(2 * leg.control.harmonics))
    if quiet is not None:
        reference = project(quiet[len(quiet) // 2 :].mean(axis=0), leg.control.harmonics)
    amplitude, _, *constants = leg.parameters
    return leg.space.position((amplitude, session.frequency, *constants), reference.tolist())


def first_orbit(session: Session) -> Plan[Solution | Failure]:
    """A lightly damped rig takes too long to settle by itself, so feedback helps if it can."""
    yield from ensure_probed(session)
    leg, rig = session.leg, session.rig
    if leg.origin:
        position, held = (yield from arrive(session, checking=True)), None
        if leg.switches:
            position, held = yield from step_aside(session, position)
        return (yield from _try_controller(session, position, held))
    if not (leg.continuation.strategy == "adaptive" and leg.law.steerable):
        return (yield from _free_orbit(session))
    if leg.start.spin_up or leg.kind.starts_free:
        free = yield from _free_orbit(session)
        found = yield from _try_controller(session, np.array(free.position))
        return found if isinstance(found, Failure) else replace(free, forecast=found.forecast)
    if session.quiet is None:
        session.frequency, session.quiet = yield from leg.kind.watch(rig, start_of(session))
    structure = session.probed.structure if session.probed else None
    position = yield from leg.kind.first_guess(rig, start_of(session), structure)
    return (yield from _try_controller(session, position))


def _try_controller(
    session: Session, position: Array, held: list[Array] | None = None
) -> Plan[Solution | Failure]:
    """Find the first orbit near `position` under control, and the way on from there."""
    step, pinned = session.leg.continuation.step, held or session.leg.kind.held_at_start(position)
    session.quiet = session.trial = None
    session.forget()
    try:
        if session.pacer.must_measure_lag:
            session.lag = yield from measure_lag(session.rig, position)
            session.pacer.lag = 0.0 if math.isnan(session.lag) else session.lag
        guess = Guess(vector(position), tuple(map(vector, pinned)), 2 * step, horizon=step)
        found = yield from session.correct(guess)
    except Setback as setback:
        found = setback.failure
    # A controller that cannot even hold a stable orbit is at fault, unless that passes.
    lost = isinstance(found, Failure) and found.cause == "lost"
    return replace(found, cause="too weak") if lost else found


def _free_orbit(session: Session) -> Plan[Solution]:
    rig, spin_up, position = session.rig, session.leg.start.spin_up, start_of(session)
    if spin_up:
        yield from capture(rig, position)
        position = yield from _relax(rig, position)
    if session.probed and session.probed.structure and rig.drive:
        position = yield from rig.leg.kind.first_guess(rig, position, session.probed.structure)
    found = yield from session.attempt(
        wait_at(rig, position, "free", guarded=spin_up)
        if rig.leg.law.acts
        else session.correct(Guess(vector(position), (), 0.0))
    )
    if isinstance(found, Failure):
        if found.cause == "restless":  # or it has a longer period
            yield from settle_freely(rig, position, FEWEST_LOOKS)
        raise Setback(found)
    if rig.leg.law.acts:
        yield from rig.let_learn(np.array(found.position))
    return found


def _relax(rig: ControlledRig, position: Array) -> Procedure[Array]:
    """Let the reference follow the rig to its stable orbit, so that letting go is gentle."""
    leg, before = rig.leg, math.inf
    holds = "control.gain" not in leg.automatic and leg.law.acts and leg.control.gain
    mode: Mode = "track" if holds else "capture"
    for _ in range(_MOST_RELAXATIONS):
        look = yield from rig.hold(position, mode, periods=LOOK, guarded=False)
        position = rig.as_seen(position, look)
        if max(look.residual, before / 4) < max(leg.continuation.tolerance / 2, 1e-3):
            break
        before = look.residual
    return position
