"""Choosing the gain, the derivative time and the relaxation, by trying a grid of them on a model.

The sampled loop, with the campaign's own law and latency, is simulated in every scenario at once.
Among the settings whose worst scenario settles well, beside the best, those win that are about
as stiff as the rig. Softer ones let noise move the points, and stiffer ones hide a point's error.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import command_limit
from foldtrack.methods.control.scenarios import Outlook, Scenario
from foldtrack.methods.signals.fourier import Array
from foldtrack.methods.stability.periodic_model import PeriodicModel
from foldtrack.protocols.campaign import Campaign, Control

# Gains in the rig's own stiffness. Each must also work at its neighbours: a margin of 1.4.
GAINS = 2.0 ** np.arange(-5, 5.1, 0.5)
# Derivative times, in radians of the motion to tame.
LEADS = np.array([0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.5, 7.0])
RELAXATIONS = (0.1, 0.2, 0.35, 0.5, 0.75)
# How far past a fold the scenarios go. A milder one counts only if no settings hold the one before.
SEVERITIES = (1.0, 0.6, 0.35, 0.15)
# Decay of the slowest transient in a period, as −ln: the least that is accepted, and plenty.
LEAST_DECAY, AMPLE_DECAY = 0.02, 0.4
# The share of the best decay that is good enough.
NEARLY = 0.4
# Stiffnesses whose logarithms are this close count as the same.
ALIKE = 0.2
# The share of limits.command that the sensor's noise may take, as rms.
NOISE_SHARE = 0.1
_PERIODS = 40
_MOST_SAMPLES = 64


@dataclass(frozen=True)
class Design:
    gain: float
    derivative_time: float
    relaxation: float
    promise: str


def design(campaign: Campaign, model: PeriodicModel, sensor_noise: float) -> Design | None:
    """Settings that hold the rig past a fold within limits.command; None if there are none."""
    outlook = Outlook(campaign, model)
    frequency, settings = campaign.forcing.frequency, campaign.continuation
    gains = outlook.stiffness * GAINS[:, None]
    times = LEADS / (math.tau * frequency * outlook.pace)
    relaxations = RELAXATIONS if campaign.control.law == "ptdf" else (campaign.control.relaxation,)

    lead = times * frequency * campaign.rig.samples_per_period
    noise = abs(gains) * np.hypot(1 + lead, lead) * sensor_noise
    stride = abs(gains) * (1 + times * frequency) * settings.step * settings.response_scale
    allowed = np.maximum(noise / NOISE_SHARE, stride) <= command_limit(campaign)
    mismatch = abs(np.log(GAINS[:, None] * np.hypot(1, LEADS)))

    for severity in SEVERITIES:
        scenarios = outlook.stable() + outlook.unstable(severity)
        loop = _Loop(campaign, scenarios, gains, times)
        decays = np.array(
            [loop.decay(replace(campaign.control, relaxation=r)) for r in relaxations]
        )
        sure = np.full_like(decays, -np.inf)
        held = (decays[:, :-2] > 0) & (decays[:, 2:] > 0) & allowed[1:-1]
        sure[:, 1:-1] = np.where(held, decays[:, 1:-1], -np.inf)
        if sure.max() < LEAST_DECAY:
            continue
        good = sure >= np.clip(NEARLY * sure.max(), LEAST_DECAY, AMPLE_DECAY)
        matched = mismatch <= np.where(good, mismatch, np.inf).min() + ALIKE
        best = np.unravel_index(np.argmax(np.where(good & matched, sure, -np.inf)), sure.shape)
        promise = f"transients should shrink to {math.exp(-sure[best]):.2f} in a period or less"
        if severity < SEVERITIES[0]:
            promise += ", but only a short way past a fold, so control may be lost further on"
        gain, time = (float(f"{value:.3g}") for value in (gains[best[1], 0], times[best[2]]))
        return Design(gain, time, relaxations[best[0]], promise)
    return None


class _Loop:
    """Signals have an axis of scenarios, and one of all pairs of a gain and a derivative time."""

    def __init__(
        self, campaign: Campaign, scenarios: list[Scenario], gains: Array, times: Array
    ) -> None:
        from scipy.linalg import expm

        rig = campaign.rig
        enough = max(_MOST_SAMPLES, 4 * campaign.control.harmonics)
        self._samples = samples = min(rig.samples_per_period, enough)
        self._latency = round(rig.latency * samples / rig.samples_per_period)
        rates = np.stack([scenario.rates(2 * samples)[1::2] for scenario in scenarios], axis=1)
        square = np.pad(rates, ((0, 0), (0, 0), (0, 1), (0, 0)))
        #: For each sample and scenario, the map from the state and the held command to the next.
        self._steps: Array = expm(square * (math.tau / samples))[..., :-1, :]
        gains, times = np.broadcast_arrays(gains, times)
        self._shape = gains.shape
        self._gains = gains.ravel()
        speeds = np.array([[scenario.speed] for scenario in scenarios])
        self._leads = times.ravel() * speeds * campaign.forcing.frequency * samples

    def decay(self, control: Control) -> Array:
        """−ln of what a kick's transient shrinks to in a period, in the worst scenario."""
        # A law is plain arithmetic, so it takes arrays as well as numbers.
        law: Any = LAWS[control.law](control, self._samples).error
        count, order = self._steps.shape[1:3]
        state = np.ones((count, order + 1, self._gains.size))
        waiting = deque([np.zeros_like(self._leads)] * self._latency)
        previous = 0.0
        energies = np.zeros((_PERIODS, *self._leads.shape))
        with np.errstate(all="ignore"):
            for energy in energies:
                for slot, step in enumerate(self._steps):
                    response = state[:, order - 1].copy()
                    error = law(slot, response, 0.0, True)
                    waiting.append(-self._gains * (error + self._leads * (error - previous)))
                    previous = error
                    state[:, order] = waiting.popleft()
                    state[:, :order] = step @ state
                    energy += response * response
            _, earlier, _, later = energies.reshape(4, -1, *self._leads.shape).sum(axis=1)
            decays = np.log(earlier / later) / _PERIODS
        worst: Array = np.nan_to_num(decays, nan=-np.inf).min(axis=0)
        return worst.reshape(self._shape)
