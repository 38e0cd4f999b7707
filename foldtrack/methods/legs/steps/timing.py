"""Measuring the delay that a card has beyond its queue, at each arming and after any trouble.

The first measurement is as good as its source: a loopback channel, a declared value, or the probe.
It leaves a record of the free rig at the start. Later ones need only the change against that
record, which is far better known.
"""

import math
from contextlib import suppress
from functools import partial

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.evidence import RESTLESS
from foldtrack.methods.identify import lateness
from foldtrack.methods.identify.findings import Trial
from foldtrack.methods.identify.lateness import Lateness
from foldtrack.methods.identify.ringing import Estimate
from foldtrack.methods.identify.turning import (
    answer_later_by,
    change_of,
    free_orbit,
    later_by,
    may_have_slipped,
)
from foldtrack.methods.legs.holding.controlled_rig import GLANCE, ControlledRig
from foldtrack.methods.legs.holding.timekeeper import SLIPPING, SPOILING
from foldtrack.methods.legs.requests import Plan, Procedure, Setback
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.designing import think
from foldtrack.methods.legs.steps.probing import GENTLER, applied_in, probed_record, try_probe
from foldtrack.methods.legs.steps.settling_freely import WATCHED_PERIODS
from foldtrack.methods.legs.steps.starting import start_of
from foldtrack.methods.signals.channels import COEFFICIENTS, digests_in
from foldtrack.methods.signals.delay import probe_start
from foldtrack.methods.signals.envelope import beyond_noise
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.events import Delay
from foldtrack.protocols.messages import Measurement
from foldtrack.protocols.origin import Timing

# The probes of a first measurement, for as long as no two in a row agree.
_SHARES = (1.0, 1.0, GENTLER, GENTLER)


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
    timing = session.timekeeper.timing
    session.timekeeper.told = yield from session.tell(Delay(timing=timing))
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
    later = keeper.timing.samples - keeper.told.timing.samples
    if not (spoilt or (at_the_end and _degrees(session, later) > math.degrees(SPOILING))):
        return ""
    since, keeper.told = keeper.told.period, (yield from session.tell(Delay(timing=keeper.timing)))
    text = f"the loop's delay has changed by {later:+.1f} samples, {SLIPPING}"
    outcome = "The run has made up for that"
    if not (setup.loopback or setup.force):
        outcome = (
            f"Between periods {since} and {session.clock.periods}, phases may be off by up to "
            f"{_degrees(session, later):.0f}°, and a point or a fold may be false; with "
            "rig.loopback a run sees such a change at once"
        )
    yield from session.warn(f"{text}. {outcome}")
    return text if spoilt else ""


def _measure_first(session: Session) -> Plan[None]:
    """The last trial is lined up, and so serves the design too."""
    keeper, quiet = session.timekeeper, (yield from _watch(session))
    rig, position = session.rig, start_of(session)
    trial, found = yield from _agreed(rig, position, (yield from try_probe(rig, position, quiet)))
    if not found:
        return
    if found.clear:
        timing = replace(keeper.timing, source="loopback" if found.sign else "probe")
        timing = replace(timing, error=found.error, sign=found.sign)
        yield from _shift(
            session, position, replace(timing, samples=timing.samples + found.samples)
        )
        rig, quiet = session.rig, (yield from _watch(session))
        trial = trial._replace(record=(yield from probed_record(rig, position, *trial[:2])))
    session.trial, orbit = trial, free_orbit(quiet.reshape(-1, rig.leg.setup.samples))
    timing = replace(
        keeper.timing,
        probe=trial.size,
        seed=trial.seed,
        parameters=rig.space.parameters(position),
        orbit=(orbit.value.real, orbit.value.imag, orbit.error),
        answer=trial.record.response,
        start=probe_start(rig.leg.setup, rig.leg.samples),
    )
    session.retime(timing)


def _watch(session: Session) -> Plan[Array]:
    session.frequency, quiet = yield from session.leg.kind.watch(session.rig, start_of(session))
    session.quiet = quiet
    return quiet


def _agreed(
    rig: ControlledRig, position: Array, trial: Trial
) -> Procedure[tuple[Trial, Lateness | None]]:
    """A probe that bends the spring may show any delay, so a second has to show the same."""
    size, earlier = trial.size, None
    for attempt, share in enumerate(_SHARES):
        if attempt:
            probe = size * share, trial.seed // 2 + attempt
            trial = Trial(
                *probe, (yield from probed_record(rig, position, *probe)), trial.spare_seed
            )
        found = yield from _lateness(rig, position, trial.record)
        agreed = (
            found
            and earlier
            and abs(found.samples - earlier.samples) < min(found.error, earlier.error)
        )
        if found and (agreed or found.sign or not found.clear):
            return trial, found
        earlier = found
    return trial, None


def _measure_again(session: Session, *, probing: bool = False) -> Plan[bool]:
    """Make up for any change of the delay, and say whether there was one.

    Unless `probing` is asked for, a free orbit that has not turned is proof enough of none.
    """
    leg, keeper, timing = session.leg, session.timekeeper, session.timekeeper.timing
    session.take(
        replace(leg.adopting({"continuation.period_multiple": 1}), parameters=timing.parameters)
    )
    rig, session.quiet = session.rig, None
    position = rig.space.position(timing.parameters, [0.0] * (2 * leg.control.harmonics + 1))
    was = Estimate(complex(*timing.orbit[:2]), timing.orbit[2])
    changed, change = False, Estimate(0j, math.inf)
    with suppress(Setback):
        for _ in range(leg.continuation.patience // WATCHED_PERIODS):
            with suppress(Setback):  # a rig that has just been lost may ring beyond a limit
                look = yield from rig.hold(position, "free", periods=WATCHED_PERIODS, guarded=False)
                change = change_of(was, free_orbit(quiet := rig.rows(look.response)))
                if beyond_noise(np.diff(quiet, axis=0).ravel()) < RESTLESS * leg.scale:
                    break
        if keeper.astray or may_have_slipped(change, 0.0 if probing else SPOILING):
            later = yield from _later(rig, position, timing, change)
            for halvings in range(1, GLANCE + 1):  # the run may end here, and not with a step
                yield from probed_record(rig, position, timing.probe / 2**halvings, timing.seed, 0)
            if changed := keeper.astray or _degrees(session, later) > math.degrees(SPOILING):
                timing = replace(timing, samples=keeper.timing.samples + later)
                yield from _shift(session, position, timing)
    # What has been learnt of late may be the slip's.
    if changed and rig.drive:
        rig.drive.restore()
    if changed and rig.bending:
        rig.bending.forget()
    session.take(leg)
    return changed


def _later(
    rig: ControlledRig, position: Array, timing: Timing, change: Estimate
) -> Procedure[float]:
    """In samples, by the same probe as at first."""
    setup, record = (
        rig.leg.setup,
        (yield from probed_record(rig, position, timing.probe, timing.seed)),
    )
    if setup.loopback and (found := (yield from _lateness(rig, position, record))):
        return found.samples
    answer = answer_later_by(rig.rows(timing.answer), rig.rows(record.response))
    sent = (probe_start(setup, setup.samples) - timing.start) / setup.samples
    periods = later_by(answer._replace(value=answer.value - sent), change)
    return periods * (setup.sample_rate or 0.0) / timing.parameters[1]


def _lateness(
    rig: ControlledRig, position: Array, record: Measurement
) -> Procedure[Lateness | None]:
    setup, applied = rig.leg.setup, applied_in(rig, record)
    slot = (setup.sample_rate or 0.0) / rig.space.frequency(position) / setup.samples
    if not (name := setup.loopback):
        work = partial(lateness.of_response, rig.rows(record.response), applied, slot)
        return (yield from think(rig, position, work))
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
