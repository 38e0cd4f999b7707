"""Choosing the controller, by trying a grid of settings on the rig's modes.

The sampled loop, with the leg's own law and latency, is simulated in every scenario at once.
Settings qualify if no scenario grows, also at the neighbouring gains. Among those that settle
nearly as fast as the best, the one with the least gain at high frequencies wins, as it is the
least likely to shake a mode that the probe did not show.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.control.feedback import transfer
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.laws.base import MainMode, lead_of
from foldtrack.methods.control.limits import command_limit
from foldtrack.methods.control.scenarios import DesignModel, Scenario
from foldtrack.methods.identify.modes import state_space
from foldtrack.methods.signals.delay import held_back
from foldtrack.protocols.campaign import Control
from foldtrack.protocols.messages import Fault, Regime
from foldtrack.protocols.setup import Setup

# Gains, in the main mode's stiffness. Each must also work at its neighbours: a margin of 1.4.
GAINS = 2.0 ** np.arange(-5, 3.6, 0.5)
# How far past a fold the scenarios go. A milder one counts only if no settings hold the one before.
SEVERITIES = (1.0, 0.6, 0.3, 0.1)
# Decay of a transient in a period, as −ln. The least that is accepted shrinks it 400-fold within
# the usual patience. A brisk one shrinks it to a third within a usual record, and the ample one
# within a period; more would not shorten a record.
LEAST_DECAY, BRISK_DECAY, AMPLE_DECAY = 0.02, 0.14, 1.1
# The share of the best decay that is good enough. The last fifth would take far more gain.
NEARLY = 0.8
# The share of limits.command that the sensor's noise may take, as rms. Its peaks then leave over
# half for the control.
NOISE_SHARE = 0.1
# A higher mode is expected at this multiple of the main one's frequency, as in a cantilever.
HIGHER_MODE = 6.0
# The factor by which a new design differs from one that failed on the rig. It exceeds the margin
# that the failed one was thought to have.
REVISION = 1.6
# Periods of a simulated kick, enough to show the least decay, and the usual samples in each.
_PERIODS, _SAMPLES = 32, 64


@dataclass(frozen=True)
class Design:
    control: Control
    promise: str
    severity: float = 1.0
    decay: float = 0.0


@dataclass(frozen=True)
class Brief:
    """What a controller is designed for."""

    setup: Setup
    regime: Regime  # with the controller so far
    frequency: float  # of the forcing at the start
    keys: tuple[str, ...]  # those that may change

    @property
    def control(self) -> Control:
        return self.regime.gains.control

    @property
    def samples(self) -> int:
        """In a period of the orbit."""
        return self.setup.samples * self.regime.gains.multiple

    @property
    def latency(self) -> int:
        """Beyond the modes. A controller that takes setpoints answers each sample at once, and the
        probe went the same way from there as its commands do, so the modes have that delay."""
        return 0 if self.setup.takes_setpoints else self.setup.latency


def design(
    brief: Brief,
    model: DesignModel,
    sensor_noise: float,
    fault: Fault | None = None,
    severities: Sequence[float] = SEVERITIES,
) -> Design | None:
    """Settings that hold the rig past a fold within limits.command; None if there are none.

    With a `fault`, the controller so far failed in that way. A law for one resonance has more
    shapes to try. A sluggish one of those gives way to a brisk one that holds less far.
    """
    wide, sluggish = LAWS[brief.control.law].selective, None
    if wide and (usual := next(_designs(brief, model, sensor_noise, fault, severities[:1]), None)):
        return usual
    for found in _designs(brief, model, sensor_noise, fault, severities, wide=wide):
        if found.decay >= BRISK_DECAY or not wide:
            return found
        sluggish = sluggish or found
    return sluggish


def _designs(
    brief: Brief,
    model: DesignModel,
    sensor_noise: float,
    fault: Fault | None,
    severities: Sequence[float],
    *,
    wide: bool = False,
) -> Iterator[Design]:
    """The best for each severity that has one."""
    grid = _candidates(brief, model, wide=wide)
    rate = brief.frequency * brief.setup.samples
    band = np.linspace(0, math.pi * rate, 65)[1:]

    def strength(control: Control, omega: Array | float) -> Array:
        if brief.setup.takes_setpoints:  # its derivative is filtered over a slot of the grid
            lead = lead_of(control.derivative_time, 1j * np.asarray(omega), 1 / rate)
            return abs(control.gain * lead)
        return abs(transfer(control, omega, rate))

    def table(omega: Array | float) -> Array:
        return np.array([[strength(control, omega) for control in row] for row in grid])

    pace = model.natural if model.resonant else min(model.natural, band[0])
    higher = min(HIGHER_MODE * max(model.natural, band[0]), band[-1])
    firm, shrill = table(pace), table(higher)
    noise = sensor_noise * np.sqrt(np.mean(table(band) ** 2, axis=-1))
    stride = firm * brief.regime.step * brief.regime.scale
    allowed = np.maximum(noise / NOISE_SHARE, stride) <= command_limit(
        brief.setup.limits, brief.setup.armed[0]
    )
    if fault == "too weak":
        allowed &= firm >= REVISION * strength(brief.control, pace)
    elif fault == "too strong":
        allowed &= shrill <= strength(brief.control, higher) / REVISION

    # Feedback that takes static stiffness away sends the rig's mean away from its reference.
    static = model.modes.response(0.0).real
    stiffening = np.array([[control.gain * static > 0 for control in row] for row in grid])

    highest = brief.control.harmonics
    lowest = highest if LAWS[brief.control.law].selective else 1
    for severity in severities:
        scenarios = model.scenarios(range(lowest, highest + 1), severity)
        decay, fading = _try(brief, model, scenarios, grid)
        allowed_here = allowed & fading.all(axis=0)
        # A wide search keeps the gain's margin only on the rig as it was probed.
        certain = [not wide or scenario.is_linear for scenario in scenarios]
        harmless = np.asarray(fading[certain].all(axis=0))
        allowed_here[:, 1:] &= harmless[:, :-1]
        allowed_here[:, :-1] &= harmless[:, 1:]
        decay = np.where(allowed_here, decay, -np.inf)
        if decay.max() < LEAST_DECAY:
            continue
        good = decay >= NEARLY * min(decay.max(), AMPLE_DECAY)
        if brief.setup.takes_setpoints and (good & stiffening).any():
            good &= stiffening
        row, column = np.unravel_index(np.argmin(np.where(good, shrill, np.inf)), good.shape)
        promise = f"transients should shrink to {math.exp(-decay[row, column]):.0%} in each period"
        if severity < SEVERITIES[0]:
            promise += ", but only a short way past a fold, so control may be lost further on"
        yield Design(grid[row][column], promise, severity, float(decay[row, column]))


def _candidates(brief: Brief, model: DesignModel, *, wide: bool) -> list[list[Control]]:
    """A row for each shape of the controller, with the gain rising along it."""
    control, modes = brief.control, model.modes
    mode = MainMode(
        natural=model.natural,
        damper=model.natural / complex(modes.weights[model.main]),
        static=1 / modes.response(0.0).real,
        resonant=model.resonant,
        late=(brief.latency + 0.5) / brief.samples * math.tau,
        may_lag=brief.setup.takes_setpoints,
        wide=wide,
    )

    def options(key: str, values: Iterable[float]) -> list[float]:
        automatic = f"control.{key}" in brief.keys
        return [rounded(value) for value in values] if automatic else [getattr(control, key)]

    shapes = LAWS[control.law].shapes(control, mode, options)
    gains = GAINS[2 * AMPLE_DECAY / math.pi > GAINS] if wide else GAINS  # as there are many shapes
    return [[replace(shape, gain=rounded(unit * gain)) for gain in gains] for unit, shape in shapes]


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _try(
    brief: Brief, model: DesignModel, scenarios: list[Scenario], grid: list[list[Control]]
) -> tuple[Array, Array]:
    """For each setting: how fast a kick dies where that matters, and in which scenarios it does."""
    whole, energy = _kick(brief, model, scenarios, [c for row in grid for c in row])
    with np.errstate(all="ignore"):
        quick = np.log(energy[1:3].sum(axis=0) / energy[6:8].sum(axis=0)) / 10
        _, earlier, _, later = whole.reshape(4, -1, *whole.shape[1:]).sum(axis=1)
        lasting = np.log(earlier / later) / _PERIODS
    near = [scenario.near for scenario in scenarios]
    # Far from every resonance there is nothing to hasten.
    decay = quick[near].min(axis=0) if any(near) else np.maximum(quick.min(axis=0), LEAST_DECAY)
    decay = np.nan_to_num(decay, nan=-np.inf).reshape(len(grid), -1)
    return decay, (lasting > 0).reshape(-1, *decay.shape)


def _kick(
    brief: Brief, model: DesignModel, scenarios: list[Scenario], controls: list[Control]
) -> tuple[Array, Array]:
    """[period, scenario, setting]: the energy of all modes after a kick, and of the main one."""
    modes = model.modes
    samples = min(brief.samples, max(_SAMPLES, 16 * brief.control.harmonics))
    turn = math.tau / samples
    phases = (np.arange(samples) + 0.5) * turn
    rates = np.stack([model.rates(scenario, phases) for scenario in scenarios], axis=1)
    steps = _exponential(np.pad(rates, ((0, 0), (0, 0), (0, 1), (0, 0))) * turn)[..., :-1, :]
    outputs = state_space(modes.poles, modes.weights)[2]
    frequencies: Any = np.array([[scenario.omega / math.tau] for scenario in scenarios])
    # A law is plain arithmetic, so it takes arrays as well as numbers.
    kind = LAWS[brief.control.law]
    keys = {"derivative_time", *kind.settings}
    settings = {key: np.array([getattr(control, key) for control in controls]) for key in keys}
    law: Any = kind(replace(brief.control, **settings), samples)
    law.retime(frequencies)
    leads = settings["derivative_time"] * frequencies * samples * kind.proportional_derivative
    memory = np.maximum(brief.setup.takes_setpoints * samples / brief.setup.samples, -leads)

    state = np.full((len(scenarios), len(outputs) + 1, len(controls)), 0.1)
    main = model.main_states()
    state[:, main], state[:, -1] = 1.0, 0.0
    waiting = deque([0 * leads] * round(brief.latency * samples / brief.samples))
    previous = slope = 0.0
    energies = np.zeros((_PERIODS, *state[:, :-1].shape))
    with np.errstate(all="ignore"):
        for energy in energies:
            for slot, step in enumerate(steps):
                response = outputs @ state[:, :-1] + modes.direct * state[:, -1]
                error = law.error(slot, response, 0.0, True)
                slope = (error - previous + memory * slope) / (1 + memory)
                waiting.append(-settings["gain"] * (error + leads * slope))
                previous = error
                state[:, -1] = waiting.popleft()
                state[:, :-1] = step @ state
                if slot % 4 == 0:
                    energy += state[:, :-1] ** 2
        return energies.sum(axis=2), energies[:, :, main].sum(axis=2)


def _exponential(matrices: Array) -> Array:
    """Of each matrix in the last two axes, by a Taylor series and squaring."""
    halvings = max(0, math.ceil(math.log2(abs(matrices).sum(axis=-1).max())) + 3)
    result = identity = np.eye(matrices.shape[-1])
    for term in range(8, 0, -1):
        result = identity + matrices @ result / (term * 2**halvings)
    for _ in range(halvings):
        result = result @ result
    return np.asarray(result)


def shorter_delay(brief: Brief, model: DesignModel, noise: float) -> str:
    """Half the longest of some shorter delays that has a design for the whole branch, if any."""
    setup = brief.setup
    if not held_back(setup) or (LAWS[brief.control.law].selective and not model.resonant):
        return ""
    for halves in range(1, 2 * setup.latency.bit_length()):
        latency = math.floor(setup.latency * 2 ** (-halves / 2))
        shorter = Brief(replace(setup, latency=latency), brief.regime, brief.frequency, brief.keys)
        if design(shorter, model, noise, severities=SEVERITIES[:1]):
            return advice_on_latency(setup, latency / 2)  # a design that just exists is frail
    return ""


def advice_on_latency(setup: Setup, latency: float) -> str:
    """That this one, in slots of the grid, should do."""
    periods = np.array([setup.latency, latency]) / setup.samples
    # The grid's delay counts at the highest frequency, and has the interpolation's in it.
    rate = setup.sample_rate and setup.sample_rate / setup.top_frequency
    samples = max(0, math.floor(periods[1] * (rate - 2)) - 2) if rate else math.floor(latency)
    verdict = (
        f"The loop's delay of {periods[0]:.2g} periods is too long. A delay of "
        f"{periods[1]:.2g} periods should do"
    )
    if (samples := samples - math.ceil(setup.converter_delay)) < 0:
        return f"{verdict}, but the card's converters alone take longer"
    blocks = f", with rig.block = {max(samples // 3, 1)}"
    return f"{verdict}, which is rig.latency = {samples}" + (
        blocks if setup.block > 1 and 3 * setup.block > samples else ""
    )
