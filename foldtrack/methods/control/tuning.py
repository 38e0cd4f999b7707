"""Probing the free rig on its stable orbit, gently, to propose a controller."""

import math
from functools import partial

import numpy as np

from foldtrack.methods.continuation.newton import Steps
from foldtrack.methods.control.controller_design import design
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.experiment.holding import Computation, Holder
from foldtrack.methods.signals.fourier import Array, projector, rms, unpack
from foldtrack.methods.stability.identification import multipliers_of
from foldtrack.methods.stability.model_fitting import identify
from foldtrack.methods.stability.spectra import FEWEST_SAMPLES, Spectra
from foldtrack.protocols.campaign import Campaign, count_size, is_hardware
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.messages import Failure, Proposal

# Periods without a probe, at each trial size of the probe, and of the record that is fitted.
QUIET_PERIODS, TRIAL_PERIODS, RECORD_PERIODS = 16, 8, 65
# The rms motion to aim for, in response scales: usually, and at most on a noisy rig.
GENTLE, FIRMEST = 0.02, 0.1
# The first probe, as a share of limits.command or of |control.gain| × response_scale, if less.
FIRST_PROBE = 1e-6
MOST_GROWTH = 10.0
MOST_TRIALS = 40
# Without limits.command, the largest probe, in |control.gain| × response_scale.
LARGEST_PROBE = 1e6
# Seconds for which a rig on a real clock runs on while the controller is designed.
THINKING_TIME = 10.0


def require_tunable(campaign: Campaign) -> None:
    law, samples = campaign.control.law, campaign.rig.samples_per_period
    if not LAWS[law].steerable:
        able = " or ".join(f'"{name}"' for name in LAWS if LAWS[name].steerable)
        raise InputError(f'control.law is "{law}", which no settings take past a fold; use {able}')
    if samples < FEWEST_SAMPLES:
        raise InputError(
            f"rig.samples_per_period is {samples}; tuning needs {FEWEST_SAMPLES} or more"
        )


def tune(campaign: Campaign, position: Array) -> Steps[Proposal | Failure]:
    """Nothing here closes the loop, so a wrong `control.gain` can do no harm."""
    holder = Holder(campaign)
    samples, scale = campaign.rig.samples_per_period, campaign.continuation.response_scale
    seeds = iter(np.random.default_rng(campaign.seed).integers(1, 2**32, MOST_TRIALS + 1).tolist())
    still = yield from holder.hold(position, "free", periods=QUIET_PERIODS)
    quiet = unpack(still.response).reshape(-1, samples)
    orbit = quiet.mean(axis=0)
    aim = _aim(campaign, orbit, rms(quiet - orbit))

    limit, usual = campaign.limits.command, abs(campaign.control.gain or 1.0) * scale
    largest = limit / 2 if limit else LARGEST_PROBE * usual
    probe = FIRST_PROBE * min(limit or usual, usual)
    for _ in range(MOST_TRIALS):
        trial = yield from holder.hold(
            position, "free", periods=TRIAL_PERIODS, probe=probe, probe_seed=next(seeds)
        )
        # Noise counts as motion here, so that a response hidden in it cannot be overshot.
        motion = rms(unpack(trial.response).reshape(-1, samples) - orbit)
        last = motion > 0.7 * aim or probe == largest
        probe = min(largest, probe * aim / max(motion, aim / MOST_GROWTH))
        if last:
            break

    seed = next(seeds)
    record = yield from holder.hold(
        position, "free", periods=RECORD_PERIODS, probe=probe, probe_seed=seed
    )
    work = partial(
        _propose, campaign, quiet, unpack(record.response), unpack(record.commands), seed
    )
    real_time = is_hardware(campaign) or campaign.rig.clock == "real"
    periods = math.ceil(THINKING_TIME * campaign.forcing.frequency) if real_time else 1
    result: Proposal | Failure = yield Computation(
        work, holder.setpoint(position, "free", periods=periods)
    )
    return result


def _aim(campaign: Campaign, orbit: Array, noise: float) -> float:
    """The rms motion to cause: well above the noise, and far within the limits."""
    scale, limits = campaign.continuation.response_scale, campaign.limits
    room = limits.deviation * scale
    if limits.response:
        room = min(room, orbit.min() - limits.response[0], limits.response[1] - orbit.max())
    return min(max(GENTLE * scale, 3 * noise), FIRMEST * scale, room / 10)


def _propose(
    campaign: Campaign, quiet: Array, response: Array, commands: Array, seed: int
) -> Proposal | Failure:
    spectra = Spectra(campaign, "free", campaign.forcing.frequency, response, commands, seed)
    fit = identify(spectra, lagging=False)
    deviation = quiet - quiet.mean(axis=0)
    probe = float(abs(commands).max())
    motion = rms(response.reshape(-1, quiet.shape[1]) - quiet.mean(axis=0))
    facts = f"a probe of {probe:.3g} moved the rig by {motion:.3g} rms"
    if fit is None or not multipliers_of(fit).real:
        return Failure(
            "noisy",
            f"{facts}, against {rms(deviation):.3g} without it, and no linear model explains "
            "that; check that the command reaches the actuator, and that limits.command, "
            "limits.response and continuation.response_scale leave the probe room above the noise",
        )
    # Second differences leave the sensor's noise, six times over in power.
    hiss = max(rms(np.diff(deviation, 2)) / math.sqrt(6), count_size(campaign) / math.sqrt(12))
    found = design(campaign, fit.model, hiss)
    if found is None:
        return Failure(
            "diverged",
            "no gain and derivative time would hold this rig past a fold; raise limits.command, "
            "or shorten the delay with a lower rig.latency or more rig.samples_per_period. "
            "For equilibria, raise forcing.frequency",
        )
    coefficients = deviation @ projector(quiet.shape[1], campaign.control.harmonics).T
    return Proposal(
        found.gain,
        found.derivative_time,
        found.relaxation,
        noise_floor=rms(coefficients) * math.sqrt(QUIET_PERIODS / (QUIET_PERIODS - 1)),
        detail=f"{facts}; a model of order {fit.model.order} fits; {found.promise}",
    )
