"""Probing the free rig on its stable orbit, gently, to choose what the campaign leaves open.

Nothing is known of the rig's gain, not even its order of magnitude. So a random binary probe starts
a million times below the command's limit, and grows until its effect just stands clear of the
noise. A record at that size gives the rig's modes. The loop stays open throughout.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from foldtrack.methods.arrays import Array, rms
from foldtrack.methods.control.probing import FIRST_PROBE, MOST_GROWTH, probe_limits
from foldtrack.methods.evidence import CLEAR
from foldtrack.methods.identify.findings import Findings, Probed, Trial
from foldtrack.methods.identify.mode_errors import sharpest
from foldtrack.methods.identify.shaker import Drive
from foldtrack.methods.identify.structure import alone, with_shaker
from foldtrack.methods.legs.holding.controlled_rig import LOOK, ControlledRig
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.requests import Procedure, Setback
from foldtrack.methods.legs.steps.calibrating import calibrate
from foldtrack.methods.legs.steps.designing import choose, think
from foldtrack.methods.signals.delay import left_to_shift
from foldtrack.methods.signals.envelope import white_noise
from foldtrack.methods.signals.stillness import least_move
from foldtrack.protocols.messages import Choices, Failure, Measurement

# The record that is fitted has this many lines between two harmonics.
RECORD_PERIODS = 32
# The probe's effect on a period: this many times what happens without it, or this share of the
# motion if that is more; but no more than this share of the room that the limits leave.
LOUDER, GENTLE, FIRMEST = 9.0, 0.01, 0.04
# A probe that clears a noisy sensor may bend the spring, so that no linear model fits well. This
# share of it is then tried, which leaves a ninth of a cubic spring's part.
GENTLER = 1 / 3
_NO_RESPONSE = (
    "the sensor shows no response to the forcing, so the rig was probed with no more than a small "
    "share of limits.command; check the sensor, the forcing and that limit, or start where the rig "
    "moves by more than the noise"
)
_NO_FORCE = (
    "check that its sensor is connected and does not clip, and that the command goes through the "
    "same shaker as the forcing"
)
_NO_EFFECT = (
    "check the sensor, that the command reaches the actuator, and that limits.command and "
    "limits.response leave the probe room above the noise"
)


def probe(
    rig: ControlledRig, position: Array, quiet: Array, trial: Trial | None
) -> Procedure[Probed]:
    """From some `quiet` periods of the free rig on, and any `trial` since. The loop stays open."""
    leg, findings = rig.leg, _watched(rig.leg, quiet)
    if "control.gain" not in leg.automatic and not leg.kind.needs_structure:
        return Probed(choose(leg, findings))
    trial = trial or (yield from try_probe(rig, position, quiet))
    record = trial.record
    lowest = min(abs(leg.structure.modes.poles)) if leg.structure else math.inf
    # The controller has to spare the modes below, so the record is as long as theirs would be.
    if (longer := min(round(math.tau * leg.frequency / lowest), 2 * LOOK)) > 1:
        periods = longer * RECORD_PERIODS
        record = yield from probed_record(rig, position, trial.size, trial.seed, periods)
    found = yield from _identify(rig, position, findings, record)
    if found.blurred or (isinstance(found.choices, Failure) and found.choices.cause == "noisy"):
        record = yield from probed_record(rig, position, trial.size * GENTLER, trial.spare_seed)
        again = yield from _identify(rig, position, findings, record)
        found = found if found.blurred and isinstance(again.choices, Failure) else again
    if found.drive and isinstance(found.choices, Choices):
        yield from calibrate(rig, position, found.drive)
    return found


def _watched(leg: Leg, quiet: Array) -> Findings:
    noise = max(white_noise(quiet), leg.setup.count_size / math.sqrt(12))
    return Findings(quiet[len(quiet) // 2 :].mean(axis=0), noise, quiet)


def try_probe(rig: ControlledRig, position: Array, quiet: Array) -> Procedure[Trial]:
    leg, findings = rig.leg, _watched(rig.leg, quiet)
    # A parametric forcing may leave the rig at rest. So may a dead sensor seem to, and one that
    # does not even show noise is not trusted with any probe.
    silent = leg.kind.must_move and not _moves(quiet, findings.noise)
    if silent and not (leg.limits.command and np.ptp(quiet)):
        raise Setback(Failure("noisy", _NO_RESPONSE))
    seeds = iter(np.random.default_rng(leg.seed).integers(1, 2**32, 100).tolist())
    size, faint = yield from _probe_size(rig, position, findings, seeds, silent=silent)
    # A very sharp resonance takes many periods to gather the probe's effect.
    seed, periods = next(seeds), RECORD_PERIODS * (LOOK if faint else 1)
    record = yield from probed_record(rig, position, size, seed, periods)
    return Trial(size, seed, record, next(seeds))


def probed_record(
    rig: ControlledRig, position: Array, size: float, seed: int, periods: int = RECORD_PERIODS
) -> Procedure[Measurement]:
    return rig.hold(
        position, "free", periods=periods + 1, probe=size, probe_seed=seed, guarded=False
    )


def applied_in(rig: ControlledRig, record: Measurement) -> Array:
    """The commands as they acted, with a period in each row. The first row is not whole."""
    return np.roll(rig.rows(record.commands), left_to_shift(rig.leg.setup))


def _identify(
    rig: ControlledRig, position: Array, findings: Findings, record: Measurement
) -> Procedure[Probed]:
    response, applied = rig.rows(record.response)[1:], applied_in(rig, record)[1:]
    force = rig.forces(record)[1:]
    work = partial(_choose, rig.leg.kind.as_found(position), findings, response, applied, force)
    return (yield from think(rig, position, work))


def _moves(quiet: Array, noise: float) -> bool:
    """Whether some harmonic of the forcing stands clear of the noise."""
    lines = abs(np.fft.rfft(quiet.mean(axis=0)))[1:] / quiet.shape[1]
    return bool(lines.max() > CLEAR * noise / math.sqrt(quiet.size))


def _probe_size(
    rig: ControlledRig, position: Array, findings: Findings, seeds: Iterator[int], *, silent: bool
) -> Procedure[tuple[float, bool]]:
    """And whether it is too faint to show in a period. Each trial is known to be safe."""
    leg, orbit = rig.leg, findings.orbit
    ringing = np.linalg.lstsq(*_successions(findings.quiet), rcond=1e-6)[0]

    def surprise(periods: Array) -> float:
        """The motion that the ringing of the free rig does not explain."""
        before, following = _successions(periods)
        return max(rms(following - before @ ringing), findings.noise / 2)

    limits, usual = leg.limits, surprise(findings.quiet[-2 * LOOK :])
    size, room = leg.kind.probe_room(orbit)
    blind, largest = probe_limits(limits)
    probe = FIRST_PROBE * (limits.command or 1.0)
    for seed in seeds:
        trial = yield from rig.hold(
            position, "free", periods=LOOK, probe=probe, probe_seed=seed, guarded=False
        )
        if not np.ptp(findings.quiet):  # a quiet sensor shows its step only once the rig moves
            usual = max(usual, _rounding(rig.rows(trial.response)))
        aim = min(max(LOUDER * usual, GENTLE * size), max(FIRMEST * room, 1.5 * usual))
        # An effect that hides in the noise counts as half of that, so it cannot be overshot.
        effect = math.sqrt(max(surprise(rig.rows(trial.response)) ** 2 - usual**2, usual**2 / 4))
        if (silent := silent and effect < usual) and probe == blind:
            raise Setback(Failure("noisy", _NO_RESPONSE))
        last = effect > aim / 2 or probe == largest
        probe = min(blind if silent else largest, probe * min(aim / effect, MOST_GROWTH))
        if last:
            break
    return float(probe), effect < usual


def _rounding(periods: Array) -> float:
    """The rms error of a sensor whose step is the least move in these periods."""
    return least_move(periods.ravel()) / math.sqrt(12) if np.ptp(periods) else 0.0


def _successions(periods: Array) -> tuple[Array, Array]:
    """The change of each eighth of a period from the period before, and its two predecessors."""
    changes = np.diff(periods[:, : periods.shape[1] // 8 * 8], axis=0)
    coarse = changes.reshape(len(changes), 8, -1).mean(axis=2)
    return np.column_stack([coarse[1:-1].ravel(), coarse[:-2].ravel()]), coarse[2:].ravel()


def _choose(leg: Leg, findings: Findings, response: Array, applied: Array, force: Array) -> Probed:
    motion, quiet = (rms(record - record.mean(axis=0)) for record in (response, findings.quiet))
    facts = f"a probe of {abs(applied).max():.3g} moved the rig by {motion:.3g} rms"
    if (modes := leg.kind.modes_of(response, applied)) is None:
        unexplained = f"{facts}, against {quiet:.3g} without it, and no linear model explains that"
        return Probed(Failure("noisy", f"{unexplained}; {_NO_EFFECT}"))
    structure = drive = None
    if name := leg.setup.force:
        drive = Drive(response, applied, force)
        if not drive.gain:
            dead = f"{facts}, but the channel {name} shows no signal of that"
            return Probed(Failure("diverged", f"{dead}; {_NO_FORCE}"))
        unit = leg.setup.channels[name].unit
        structure = leg.structure or alone(leg.forcing, unit, leg.kind.mode_band(), response, force)
        if not structure:
            return Probed(Failure("noisy", f"{facts}, which {name} does not explain; {_NO_FORCE}"))
    elif leg.kind.needs_structure:
        structure = with_shaker(leg.forcing, leg.kind.mode_band(), modes, response, applied)
    if structure and not leg.structure and (objection := leg.kind.objection_to(structure)):
        return Probed(objection)
    orbit = response.mean(axis=0)
    noise = findings.noise if np.ptp(findings.quiet) else max(findings.noise, _rounding(response))
    found = Findings(orbit, noise, findings.quiet, modes, facts, structure)
    if leg.kind.must_move and not leg.kind.sustains_itself:
        forced = with_shaker(leg.forcing, leg.kind.mode_band(), modes, response, applied)
        size = forced.response(math.tau * leg.forcing.frequency) * leg.forcing.amplitude
        # Only limits keep the peak of a mode whose damping is in doubt from being far too high.
        given = response, applied, leg.frequency, sum(leg.kind.band()) / 2
        sharp = sharpest(modes, *given) if leg.limits.response else None
        found = replace(found, heading_for=float(size), sharpest=sharp)
    blurred = modes.blurred and leg.kind.oscillates  # a rotation's mode has sidebands anyway
    return Probed(choose(leg, found), structure, drive, findings.quiet if drive else None, blurred)
