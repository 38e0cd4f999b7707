"""From a broadband record to the modes that a survey reports, and what its legs take from them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.evidence import CERTAIN, CLEAR, MEASURABLE
from foldtrack.methods.identify.broadband import BandFit, Spectra, fit_band, overlapping, reached
from foldtrack.methods.identify.modes import Modes, smoothed
from foldtrack.methods.identify.structure import SENSORS, Structure
from foldtrack.methods.packing import pack, vector
from foldtrack.methods.signals.channels import HARMONICS
from foldtrack.methods.signals.envelope import phasors
from foldtrack.protocols.campaign import Range
from foldtrack.protocols.events import ModalTest, Mode

# The fit reaches this factor beyond the band, so that a mode at its edge has both its flanks.
_MARGIN = 1.15
# The largest damping ratio of a mode. A shaker's own resonance has more, as its coil brakes it.
_MOST_DAMPING = 0.1
# The share of a mode's decay by which a slight nonlinearity or aliasing may move its pole. Both are
# alike on all its lines, and so leave no misfit. They move its weights by about a quarter of that.
_FLAW = 0.01
# The most lines of the frequency responses that are kept.
_KEPT_LINES = 4000
#: The least shares by which a mode counts as changed, and by which the rig counts as faulty.
CHANGED = {"frequency": 0.001, "damping ratio": 0.15, "strength": 0.05}
FAULTY = {"frequency": 0.02, "strength": 0.3}
#: How a remark on a resonance that is in doubt begins.
UNLISTED = "what may be a resonance near"
_WITH_SHAKER = (
    "no force is measured, so the modes and their damping are those of the structure with the "
    "shaker on it, and there is no modal mass; for the structure alone, set forcing.measured_by"
)
_SWAPPED = (
    "the force rings far more than the response, so their cables may be swapped, and any modes "
    "listed would then be antiresonances; see what `foldtrack check --drive` says"
)
_REVERSED = (
    "every modal mass is negative, so the force cell or the sensor may be reversed; if so, turn "
    "the sign of its sensitivity"
)


@dataclass(frozen=True)
class Record:
    """Whole periods of the rig, which has been sampled in step with `frequency`."""

    frequency: float
    force: Array  # [period, sample]: as measured, or else the command
    response: Array
    channels: Array  # [period, channel, coefficient]
    lag: float = 0.0  # of the channels' periods behind the others', in periods

    @property
    def seconds(self) -> float:
        return len(self.response) / self.frequency

    def lines(self, band: Range) -> NDArray[np.int64]:
        first = max(math.floor(band[0] / _MARGIN * self.seconds), 2)
        return np.arange(first, math.ceil(band[1] * _MARGIN * self.seconds))

    def force_density(self, band: Range) -> float:
        """Its power in a hertz on a usual line, to which a tone adds nothing."""
        lines = np.fft.fft(self.force.ravel())[self.lines(band)] / self.force.size
        return float(np.median(abs(lines)) ** 2 * self.seconds)

    def transformed(self, band: Range) -> Phasors:
        """[line, signal] of the force, the response and the channels, as complex amplitudes."""
        lines = self.lines(band)
        own = [np.fft.fft(x.ravel())[lines] / x.size for x in (self.force, self.response)]
        return np.asarray(2 * np.column_stack([*own, self._channel_lines(lines)]))

    def _channel_lines(self, lines: NDArray[np.int64]) -> Phasors:
        """Each period of a channel is known only by its harmonics, on which a tone spreads.

        Tones that lie whole harmonics apart turn alike from period to period. There are as many of
        them below the highest harmonic as there are harmonics, so they can be told apart.
        """
        periods, samples = self.response.shape
        upper = phasors(self.channels) / np.append(1, [2] * HARMONICS)
        both = np.concatenate([upper[..., :0:-1].conj(), upper], axis=2)
        turning = np.fft.fft(both, axis=0).transpose(0, 2, 1) / periods
        orders, offsets = np.arange(-HARMONICS, HARMONICS + 1), np.fft.fftfreq(periods)
        apart = offsets[:, None, None] + orders - orders[:, None]
        middle = np.exp(1j * math.tau * apart * ((1 - 1 / samples) / 2 + self.lag))
        tones = np.linalg.solve(middle * np.sinc(apart) / np.sinc(apart / samples), turning)
        turns = lines % periods
        return np.asarray(
            tones[turns, np.rint(lines / periods - offsets[turns]).astype(int) + HARMONICS]
        )


def modal_test(
    record: Record,
    quiet: Record,
    band: Range,
    *,
    measured: bool,
    order: int | None,
    known: Sequence[Mode] = (),
) -> ModalTest:
    """`quiet` shows the noise. The sensor's `order` is as in `structure`, if its unit tells it."""
    signals = record.transformed(band)
    idle = abs(quiet.transformed(band)) ** 2 * quiet.seconds / record.seconds
    noises = np.median(idle, axis=0)
    noises = np.maximum(noises, 1e-8 * np.median(abs(signals) ** 2, axis=0) + 1e-100)
    lines, turn = record.lines(band).astype(float), math.tau / record.seconds
    spectra = Spectra(lines, signals[:, 0], signals[:, 1:], noises[0] * measured, noises[1:])
    fit = fit_band(spectra, np.array([mode.pole / turn for mode in known], complex))
    hertz, lit = abs(fit.poles) / record.seconds, idle[:, 1] / noises[1]
    heard = quiet.lines(band) / quiet.seconds
    humming = np.interp(hertz, heard, lit) > CLEAR**2
    inside = [i for i in reached(fit) if band[0] <= hertz[i] <= band[1]]
    doubts = {i: _doubt(fit, i, humming=humming[i]) for i in inside}
    found, remarks = [i for i in inside if not doubts[i]], [] if measured else [_WITH_SHAKER]
    remarks += [
        f"{UNLISTED} {hertz[i]:.4g} Hz is not listed, as {doubt}"
        for i, doubt in doubts.items()
        if doubt and not overlapping(fit.poles)[i, found].any()
    ]
    if measured and _swapped(signals, np.interp(lines / record.seconds, heard, idle[:, 0])):
        remarks.append(_SWAPPED)
    if order is None:
        order = _order(fit, found)
        guess = f"the sensor is taken to read {SENSORS[order]}, on which the modal masses rest"
        remarks += [f'{guess}; say so by response.unit, such as "m/s²"'] * bool(measured and found)
    gains, coherence = fit.measured()
    kept = np.flatnonzero(abs(lines / record.seconds - sum(band) / 2) <= (band[1] - band[0]) / 2)
    table = np.column_stack([lines / record.seconds, gains.real, gains.imag, coherence])
    modes = tuple(_modes(fit, found, turn, order if measured else None))
    if len(modes) > 1 and all((mode.modal_mass or 0) < 0 for mode in modes):
        remarks.append(_REVERSED)
    return ModalTest(
        modes=modes,
        remarks=tuple(remarks),
        order=order,
        seconds=record.seconds,
        means=(float(quiet.response.mean()), *vector(quiet.channels[..., 0].mean(axis=0))),
        spectra=pack(table[kept[:: math.ceil(len(kept) / _KEPT_LINES)]]),
    )


def _swapped(signals: Phasors, idle: Array) -> bool:
    """Whether the force rings far more than the response. `idle` is its power at rest."""
    powers = abs(signals[:, :2].T) ** 2
    powers[0] *= powers[0] > CLEAR**2 * idle  # hum is no ringing
    force, response = (
        smoothed(own, 3).max() / np.median(abs(whole) ** 2)
        for own, whole in zip(powers, signals.T, strict=False)
    )
    return bool(force > CERTAIN * max(response, MEASURABLE))


def _modes(fit: BandFit, found: list[int], turn: float, order: int | None) -> Iterator[Mode]:
    for index in found:
        pole, weights = complex(fit.poles[index]) * turn, fit.weights[index] * turn
        error, errors = (part[index] * turn for part in fit.errors)
        error = math.hypot(error, _FLAW * pole.real)
        errors = np.hypot(errors, _FLAW / 4 * abs(weights))
        pole = complex(min(pole.real, -error), pole.imag)  # no damping is less than its error
        natural, mass, mass_error = abs(pole), None, None
        if order is not None:
            whole = (1j * natural) ** (order - 1) / (2 * complex(weights[0]))
            mass = math.copysign(abs(whole), whole.real)
            mass_error = float(abs(whole) * errors[0] / abs(weights[0]))
        motion = fit.spectra.force * weights[0] / (1j * fit.spectra.lines * turn - pole)
        yield Mode(
            frequency=natural / math.tau,
            frequency_error=float(error) / math.tau,
            damping_ratio=-pole.real / natural,
            damping_error=float(error) / natural,
            modal_mass=mass,
            modal_mass_error=mass_error,
            real=vector(weights.real),
            imag=vector(weights.imag),
            errors=vector(errors),
            amplitude=float(np.linalg.norm(motion)),
        )


def _doubt(fit: BandFit, index: int, *, humming: bool) -> str:
    clarity = abs(fit.weights[index, 0]) / fit.errors[1][index, 0]
    # A tone that wanders takes further poles beside its own, each on a line or two.
    if humming and clarity < CERTAIN * MEASURABLE:
        return "a tone such as hum lies there even with the rig at rest"
    if -fit.poles[index].real > _MOST_DAMPING * abs(fit.poles[index]):
        return f"its damping ratio is above {_MOST_DAMPING:.0%}, as that of a shaker's own is"
    # Of a channel only the harmonics are known, and a mode far above the band may leak into them.
    if clarity < CERTAIN:
        return "only the channels show it; if it is a mode, move the sensor that is fed back"
    pole, lines = fit.poles[index], fit.spectra.lines
    around = np.interp(pole.imag + np.array([8, -8]) * pole.real, lines, abs(fit.gains[:, 0]))
    if clarity < CLEAR**2 and abs(fit.weights[index, 0] / pole.real) < around.mean():
        return "it is only a ripple on the response, and a faint one"
    if clarity < CLEAR**2 and -pole.real < 2 * fit.errors[0][index]:
        return "it is faint, and rests on a line or two"
    return ""


def _order(fit: BandFit, found: list[int]) -> int:
    """A velocity is in phase with the force at a resonance, and the others are not.

    Of those it is the one under which these modes alone give the response's size best.
    """
    rates, poles, weights = 1j * fit.spectra.lines[:, None], fit.poles[found], fit.weights[found, 0]
    if np.cos(2 * np.angle(weights)).sum() > 0:
        return 1
    terms = weights * 2j * poles.imag / ((rates - poles) * (rates - poles.conj()))
    sums = terms.sum(axis=1), (terms * (rates / poles) ** 2).sum(axis=1)
    misses = [abs(np.log((abs(own) + 1e-100) / (abs(fit.gains[:, 0]) + 1e-100))) for own in sums]
    return 2 * int(np.mean(misses, axis=1).argmin())


def structure_of(test: ModalTest, main: int, channel: str) -> Structure:
    """As the measured forcing drives it."""
    poles = np.array([mode.pole for mode in test.modes])
    weights = np.array([2 * mode.weights[0] for mode in test.modes])
    direct = float((weights / poles).real.sum()) if test.order else 0.0
    mode = test.modes[main]
    assert mode.modal_mass and mode.modal_mass_error is not None
    phase = 1j ** round(np.angle(weights[main]) / (math.pi / 2))
    error = mode.modal_mass_error / abs(mode.modal_mass)
    modes = Modes(poles, weights, direct)
    return Structure(modes, 1.0, main, test.order, phase, mode.modal_mass, channel, True, error)


def changes(first: ModalTest, later: ModalTest, least: dict[str, float]) -> list[str]:
    """How the modes differ, by more than both their errors and the `least` shares."""
    found = []
    for number, old in enumerate(first.modes, 1):
        name = f"mode {number} at {old.frequency:.5g} Hz"
        new = min(later.modes, key=lambda mode: abs(mode.pole - old.pole), default=None)
        if not new or old is not min(first.modes, key=lambda mode: abs(mode.pole - new.pole)):
            # The later test is the shorter, and may miss a faint mode.
            found += [f"{name} no longer shows"] * (abs(old.weights[0]) > CLEAR**2 * old.errors[0])
            continue
        for what, limit in least.items():
            (before, error), (after, other) = _measures(old, old)[what], _measures(new, old)[what]
            if abs(after - before) > max(limit * before, CLEAR * math.hypot(error, other)):
                found.append(f"the {what} of {name} has changed by {after / before - 1:+.2%}")
    return found


def _measures(mode: Mode, first: Mode) -> dict[str, tuple[float, float]]:
    """With their errors. If the sign has turned since the `first`, the strength is below 0."""
    sign = (mode.weights[0] / first.weights[0]).real
    return {
        "frequency": (mode.frequency, mode.frequency_error),
        "damping ratio": (mode.damping_ratio, mode.damping_error),
        "strength": (math.copysign(abs(mode.weights[0]), sign), mode.errors[0]),
    }
