"""A probed record in the frequency domain, arranged for models with periodic coefficients.

Frequencies count in harmonics of the forcing. A periodic coefficient couples only frequencies
that differ by whole harmonics, so the lines of a record fall into independent families
f, f ± 1, f ± 2, ... Every array here has one family in each entry of its first axis. The family
of the harmonics themselves holds the orbit, and leaving it out leaves the deviation.
"""

from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array
from foldtrack.methods.control.feedback import pd_settings
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.probing import probe_signal
from foldtrack.methods.signals.delay import left_to_shift, probe_start
from foldtrack.protocols.campaign import Control
from foldtrack.protocols.messages import Gains
from foldtrack.protocols.setup import Setup

Spectrum = NDArray[Any]  # complex, which numpy's annotations lose track of

# The highest harmonic at which a model is fitted. The probe has no power at the eighth.
BAND = 6
# The highest harmonic in a model's coefficients.
HARMONICS = 6
# Neighbouring lines over which a rig's frequency response counts as constant.
_STRETCH = 5
# Below this harmonic, integration would mostly magnify noise. The shortest record has a line there.
_SLOW = 0.2
# The rate of decay of Laguerre's filters.
_LAG_POLE = 1.0


class Spectra:
    """The response, the command and the probe of whole periods that start with the probe."""

    def __init__(
        self,
        setup: Setup,
        gains: Gains,
        frequency: float,
        response: Array,
        commands: Array,
        probe_seed: int,
    ) -> None:
        samples, latency = setup.samples * gains.multiple, setup.latency
        periods = response.size // samples
        band = min(BAND, samples // 4)
        self.harmonics = min(HARMONICS, (samples - 1) // 2 - band)
        reach = band + self.harmonics
        lines = np.arange(1, (periods + 1) // 2)[:, None] + periods * np.arange(-reach, reach + 1)
        #: The lines at which equations are written. The others enter through the coefficients.
        self.inner = slice(self.harmonics, self.harmonics + 2 * band + 1)
        #: d/d(ωt) at the inner lines.
        self.derivative: Spectrum = 1j * lines[:, self.inner] / periods
        #: Multiplication by 1, cos ωt, sin ωt, ...: matrices from all lines to the inner ones.
        self.products = _products(band, self.harmonics)

        self._lines, self._size = lines, response.size
        self._rates = 1j * lines / periods

        turn = 2j * np.pi * lines / response.size  # of each line, in a sample
        hold = -np.expm1(-turn) / turn

        def acting(signal: Array, delay: int) -> Spectrum:
            deviation = signal.reshape(periods, samples) - signal.reshape(periods, samples).mean(0)
            delayed = np.concatenate([np.zeros(delay), deviation.ravel()])[: signal.size]
            return np.fft.fft(delayed)[lines] * hold  # type: ignore[no-any-return]

        start = probe_start(setup, samples)
        missed = islice(probe_signal(probe_seed, samples), max(-start, 0), None)
        probe = np.fromiter(missed, float, response.size)
        self.response: Spectrum = np.fft.fft(response)[lines]
        self.command = acting(commands, left_to_shift(setup))
        gain, derivative_time = pd_settings(gains, "track")
        pd = gain * (1 - derivative_time * frequency * samples * np.expm1(-turn))
        law = _law_spectrum(gains.control, samples, periods, frequency)[lines]
        #: The command that acts, for a response of −1.
        self.feedback: Spectrum = pd * law * hold * np.exp(-latency * turn)
        # The probe's size is read from the record, since the command limit may have cut it.
        shape = acting(probe, max(start, 0))
        added = self.command + self.feedback * self.response
        self.probe = shape * (np.vdot(shape, added).real / np.vdot(shape, shape).real)
        #: The size of the sensor's noise at each line, up to a factor.
        self.colour: Spectrum = np.ones(lines.shape)
        #: How often the response is integrated from what the sensor reads.
        self.integrations = 0

    def leave_out_shaker(self, force: Array, derivatives: int) -> None:
        """Take a measured force for the command, and the displacement for the response.

        The shaker then counts as a part of the feedback. That only makes the instruments, so a
        rough fit of it will do: force = b·command + g·response, with polynomials b and g.
        """
        rates, inner, measured = self._rates, self.inner, np.fft.fft(force)[self._lines]
        gain, powers = rates**derivatives, rates[..., None] ** np.arange(4)
        if derivatives:
            # The slowest lines are mostly noise, and a polynomial from the record's ends. There the
            # structure only yields to the force, as a spring would.
            slow, ends = abs(rates) < _SLOW, powers[..., :derivatives]
            columns = np.column_stack([(gain * measured)[slow], ends[slow]])
            fitted = _real_fit(columns, self.response[slow])
            integrated = (self.response - ends @ fitted[1:]) / gain
            self.response = np.where(slow, fitted[0] * measured, integrated)
        self.colour, self.integrations = 1 / gain, derivatives
        signals = (self.command, self.response, np.ones(rates.shape))
        columns = np.concatenate([powers * signal[..., None] for signal in signals], axis=-1)
        fitted = _real_fit(np.concatenate(columns[:, inner]), measured[:, inner].ravel())
        reach, reaction, _ = np.moveaxis(powers @ fitted.reshape(3, -1).T, -1, 0)
        self.command, self.probe = measured, reach * self.probe
        self.feedback = reach * self.feedback * gain - reaction

    def operator(self, coefficients: Array) -> Spectrum:
        """The matrices of y → Σ dⁱ/d(ωt)ⁱ (cᵢ·y), where row i is the Fourier series of cᵢ."""
        powers = self.derivative[..., None] ** np.arange(len(coefficients))
        products = np.tensordot(coefficients, self.products, 1).swapaxes(0, 1)
        return np.asarray(powers[:, :, None] @ products)[:, :, 0]

    def powers(self, signal: Spectrum) -> tuple[Spectrum, Spectrum]:
        """The spectra of the square and the cube of a signal's part at the inner lines."""
        whole = np.zeros(self._size, complex)
        whole[self._lines[:, self.inner]] = signal[:, self.inner]
        values = 2 * np.fft.ifft(whole).real
        square = values * values
        return np.fft.fft(square)[self._lines], np.fft.fft(square * values)[self._lines]

    def lags(self, count: int) -> Spectrum:
        """Laguerre's filters, in the first axis. Together they mimic any well damped filter."""
        all_pass = (_LAG_POLE - self._rates) / (_LAG_POLE + self._rates)
        return np.asarray(all_pass ** np.arange(count)[:, None, None] / (_LAG_POLE + self._rates))

    def remainder(self, misfit: Spectrum) -> float:
        """How many times better than chance the probe explains a whitened misfit, in power.

        Dynamics that a model lacks leave the probe times a smooth function of frequency.
        """
        stretches = np.arange(0, max(1, len(misfit) - _STRETCH + 1), _STRETCH)
        probe = self.probe[:, self.inner]
        shared = np.add.reduceat(misfit * probe.conj(), stretches)
        explained = abs(shared) ** 2 / np.add.reduceat(abs(probe) ** 2, stretches)
        return float(explained.mean() / np.mean(abs(misfit) ** 2))

    def terms(self, signal: Spectrum, count: int) -> Spectrum:
        """What each entry of `count` rows of coefficients adds to `operator` @ signal."""
        powers = self.derivative[..., None] ** np.arange(count)
        modulated = np.tensordot(signal, self.products.T, 1)
        return np.reshape(powers[..., None] * modulated[:, :, None], (*self.derivative.shape, -1))


def _real_fit(columns: Spectrum, target: Spectrum) -> Array:
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    matrix, values = (np.concatenate([z.real, z.imag]) for z in (columns / sizes, target))
    return np.asarray(np.linalg.lstsq(matrix, values)[0] / sizes)


@lru_cache(maxsize=4)
def _products(band: int, harmonics: int) -> Spectrum:
    def shift(by: int) -> Spectrum:
        return np.eye(2 * band + 1, 2 * (band + harmonics) + 1, harmonics - by, dtype=complex)

    table = [shift(0)]
    for harmonic in range(1, harmonics + 1):
        up, down = shift(harmonic), shift(-harmonic)
        table += [(up + down) / 2, (up - down) / 2j]
    return np.array(table)


@lru_cache(maxsize=4)
def _law_spectrum(control: Control, samples: int, periods: int, frequency: float) -> Spectrum:
    """The law's frequency response, from its answer to an impulse."""
    law = LAWS[control.law](control, samples)
    law.retime(frequency)
    return np.fft.fft(
        [law.error(n % samples, float(n == 0), 0.0, True) for n in range(samples * periods)]
    )
