"""Measuring the delay that a card has beyond its queue, at each arming and after any trouble.

The first measurement is as good as its source: a loopback channel, a declared value, or the probe.
It leaves a record of the free rig at the start. Later ones need only the change against that
record, which is far better known.
"""

import math
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.evidence import RESTLESS
from foldtrack.methods.identify import lateness
from foldtrack.methods.identify.lateness import Lateness
from foldtrack.methods.identify.ringing import Estimate
from foldtrack.methods.identify.turning import (
    free_orbit,
    later_by,
    main_mode,
    may_have_slipped,
    turned_by,
)
from foldtrack.methods.legs.holding.controlled_rig import GLANCE, ControlledRig
from foldtrack.methods.legs.holding.timekeeper import SLIPPING, SPOILING
from foldtrack.methods.legs.requests import Plan, Procedure, Setback
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.designing import think
from foldtrack.methods.legs.steps.probing import (
    RECORD_PERIODS,
    applied_in,
    probed_record,
    try_probe,
)
from foldtrack.methods.legs.steps.settling_freely import WATCHED_PERIODS
from foldtrack.methods.legs.steps.starting import start_of
from foldtrack.methods.signals.channels import COEFFICIENTS, digests_in
from foldtrack.methods.signals.envelope import beyond_noise
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.events import Delay
from foldtrack.protocols.messages import Measurement
from foldtrack.protocols.origin import Timing


def time_the_loop(session: Session, known: Timing | None, declared: float | None) -> Plan[None]:
    """At arming, with what is `known` from an earlier arming or an earlier run."""
    timing = known or Timing(source="none" if declared is None else "declared")
    samples = timing.samples + (declared or 0.0) - timing.declared
    session.retime(replace(timing, samples=samples, declared=declared or 0.0))
    leg = session.leg
    if timing.probe:
        yield from _measure_again(session, probing=True)
    elif not (known or leg.start.spin_up or (leg.kind.sustains_itself and not leg.setup.loopback)):
        with suppress(Setback):  # the steps that follow will meet the same trouble, and name it
            yield from _measure_first(session)
    timing = (yield from session.tell(Delay(timing=session.timekeeper.timing))).timing
    session.timekeeper.told = timing.samples
    if timing.source == "probe" and not (known or leg.setup.force):
        yield from session.warn(
            f"the loop has a delay of about {timing.samples:.0f} samples beyond its queue. The run "
            "makes up for it, but the probe cannot tell it from the lag of an amplifier or a "
            f"sensor, so all phases may be off by {_degrees(session, timing.error):.0f}°; for true "
            "ones set rig.converter_delay, rig.loopback or forcing.measured_by"
        )


def slipped(session: Session, *, at_the_end: bool = False) -> Plan[str]:
    """Measure the delay again if it may have changed, and say how it has. The rig is left free."""
    keeper, setup = session.timekeeper, session.leg.setup
    spoilt = keeper.timing.probe and (yield from _measure_again(session))
    # What a loopback's watch has followed in small steps is told only once.
    later = keeper.timing.samples - keeper.told
    if not (spoilt or (at_the_end and _degrees(session, later) > math.degrees(SPOILING))):
        return ""
    keeper.told = (yield from session.tell(Delay(timing=keeper.timing))).timing.samples
    text = f"the loop's delay has changed by {later:+.1f} samples, {SLIPPING}"
    outcome = "The run makes up for that"
    if at_the_end and not (setup.loopback or setup.force):
        outcome = f"So the later points' phases are off by up to {_degrees(session, later):.0f}°"
    yield from session.warn(f"{text}. {outcome}")
    return text if spoilt else ""


def _measure_first(session: Session) -> Plan[None]:
    """The last trial is lined up, and so serves the design too."""
    for again in (False, True):
        session.frequency, quiet = yield from session.leg.kind.watch(session.rig, start_of(session))
        session.quiet = quiet
        rig, position, timing = session.rig, start_of(session), session.timekeeper.timing
        trial = yield from try_probe(rig, position, quiet)
        found = yield from _lateness(rig, position, trial.record, 1)
        if again or not (found and found.clear):
            break
        timing = replace(timing, samples=timing.samples + found.samples, error=found.error)
        timing = replace(timing, source="loopback" if found.sign else "probe", sign=found.sign)
        yield from _shift(session, position, timing)
    session.trial, frequency = trial, session.frequency
    if not found:
        return
    mode = main_mode(found, frequency, rig.leg.setup.sample_rate or 0.0)
    orbit = free_orbit(quiet, mode, frequency)
    timing = replace(session.timekeeper.timing, probe=trial.size, seed=trial.seed, mode=mode)
    record = orbit.value.real, orbit.value.imag, orbit.error
    session.retime(replace(timing, parameters=rig.space.parameters(position), orbit=record))


def _measure_again(session: Session, *, probing: bool = False) -> Plan[bool]:
    """Make up for any change of the delay, and say whether there was one.

    Unless `probing` is asked for, a free orbit that has not turned is proof enough of none.
    """
    leg, keeper, timing = session.leg, session.timekeeper, session.timekeeper.timing
    session.take(replace(leg, parameters=timing.parameters))
    rig, rate, session.quiet = session.rig, leg.setup.sample_rate or 0.0, None
    position = rig.space.position(timing.parameters, [0.0] * (2 * leg.control.harmonics + 1))
    changed, ratio = False, Estimate(1, math.inf)
    with suppress(Setback):
        for _ in range(leg.continuation.patience // WATCHED_PERIODS):
            with suppress(Setback):  # a rig that has just been lost may ring beyond a limit
                look = yield from rig.hold(position, "free", periods=WATCHED_PERIODS, guarded=False)
                quiet = rig.rows(look.response)
                ratio = turned_by(timing, quiet.reshape(-1, leg.setup.samples))
                if beyond_noise(np.diff(quiet, axis=0).ravel()) < RESTLESS * leg.scale:
                    break
        if keeper.astray or may_have_slipped(ratio, 0.0 if probing else SPOILING):
            early = 1 + math.ceil(max(timing.samples, 0.0) * timing.parameters[1] / rate)
            periods = RECORD_PERIODS + early - 1
            record = yield from probed_record(rig, position, timing.probe, timing.seed, periods)
            found, timing = (yield from _lateness(rig, position, record, early)), keeper.timing
            later = later_by(timing, found, ratio, rate) if found else 0.0
            if changed := keeper.astray or _degrees(session, later) > math.degrees(SPOILING):
                yield from _shift(
                    session, position, replace(timing, samples=timing.samples + later)
                )
    if changed and rig.drive:  # what it has learnt since may be the slip's
        rig.drive.restore()
    session.take(leg)
    return changed


def _lateness(
    rig: ControlledRig, position: Array, record: Measurement, early: int
) -> Procedure[Lateness | None]:
    setup, frequency = rig.leg.setup, rig.space.frequency(position)
    applied = applied_in(rig, record).reshape(-1, setup.samples)
    slot = (setup.sample_rate or 0.0) / frequency / setup.samples
    if not (name := setup.loopback):
        facts = rig.rows(record.response).reshape(applied.shape), applied, frequency, early, slot
        return (yield from think(rig, position, lambda: lateness.of_response(*facts)))
    digests = digests_in(record.digests, setup)[:, list(setup.channels).index(name), :COEFFICIENTS]
    wire = np.array([synthesise(row, setup.samples) for row in np.nan_to_num(digests)])
    if wire.shape == applied.shape and (found := lateness.of_wire(wire, applied, slot)):
        return found
    raise RigError(
        f"the channel {name} does not show what the card puts out; wire the sum of forcing and "
        "command to it, or unset rig.loopback"
    )


def _shift(session: Session, position: Array, timing: Timing) -> Procedure[None]:
    """The periods that follow are lined up, though the forcing's jump leaves the rig ringing."""
    jump = _degrees(session, timing.samples - session.timekeeper.timing.samples) / 360
    for periods in (
        math.floor(jump) + 1,
        GLANCE,
    ):  # a loopback's watch is to go by the second alone
        session.retime(timing)
        yield from session.rig.hold(position, "free", periods=periods, guarded=False)


def _degrees(session: Session, samples: float) -> float:
    """At the highest frequency."""
    setup = session.leg.setup
    return 360 * abs(samples) * setup.top_frequency / (setup.sample_rate or 1.0)
