"""One point of a record, from its raw samples.

A record holds neither whole periods nor a whole number of samples a period, so coefficients are a
least-squares fit against the recorded forcing phase, not a discrete Fourier transform.

The toolbox sends forcing and control to one actuator, as `out`. It counts the fundamental of that
sum as the forcing, so the control that remains is the rest of `out`, less any feed-forward signal.

    in the run              from the record             if that is missing
    the response            x                           x_coeffs_ave
    the forcing             the fundamental of out      out_coeffs_ave, forcing_coeffs, out_amp or
                                                        forcing_amp
    the residual            x_target − x, above 1       x_target_coeffs
    the frequency           forcing_freq                the rate of time_mod_2pi
    the samples' phases     time_mod_2pi                sample_freq and opt.downsample
    the rig time            timestamp
"""

import math

import numpy as np

from foldtrack.methods.arrays import Array, rms
from foldtrack.methods.packing import pack
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.events import Point
from foldtrack.results.bristol.matfile import Fields, fields, number, numbers

#: Samples in the one period that is kept of each point.
SAMPLES = 64
_FITTED = SAMPLES // 2 - 1
_SIZE = 2 * _FITTED + 1
_USUAL_HARMONICS = 7
# Above this condition number, the samples' phases cannot tell the harmonics apart.
_WORST_CONDITION = 10.0
_SHORTEST = 0.9  # periods in a record


def fit(phase: Array, signals: Array) -> Array:
    """The coefficients of each row of `signals`, to as many harmonics as the phases resolve."""
    whole = np.sum(np.diff(phase) % math.tau) >= _SHORTEST * math.tau
    angles = np.outer(phase, np.arange(1, _FITTED + 1))
    basis = np.ones((len(phase), _SIZE))
    basis[:, 1::2], basis[:, 2::2] = np.cos(angles), np.sin(angles)
    gram = basis.T @ basis
    for size in range(_SIZE, 1, -2) if whole else ():
        spread = np.linalg.eigvalsh(gram[:size, :size])
        if spread[-1] <= _WORST_CONDITION**2 * spread[0]:
            found = np.linalg.solve(gram[:size, :size], (signals @ basis[:, :size]).T).T
            return np.pad(found, ((0, 0), (0, _SIZE - size)))
    raise ValueError("its samples do not cover a forcing period")


class Converter:
    """Turns the entries of `exp.data` into points, and notes what it had to do without."""

    def __init__(self, experiment: Fields) -> None:
        self._settings = fields(experiment.get("par"))
        self._layout = fields(experiment.get("fourier"))
        skipped = number(fields(experiment.get("opt")), "downsample") or 0
        self._rate = (number(self._settings, "sample_freq") or 0) / (1 + max(skipped, 0))
        modes = number(self._layout, "n_modes") or _USUAL_HARMONICS
        self.harmonics = int(min(max(modes, 1), _FITTED))
        self.gaps: list[str] = []

    def point(self, entry: Fields, place: int, rig_seconds: float) -> Point:
        """Raises ValueError, with the cause, for an entry that cannot be used."""
        entry = self._settings | entry
        frequency = self._frequency(entry)
        signals = self._signals(entry, frequency)
        if "x" not in signals:
            raise ValueError("it has neither the samples `x` nor the coefficients `x_coeffs_ave`")
        response, kept = signals["x"], 2 * self.harmonics + 1
        planned = self._stored(entry, "forcing_coeffs")
        control = np.full(_SIZE, np.nan)
        if "out" in signals:
            control = signals["out"] - (0 if planned is None else planned)
            control[1:3] = 0
        else:
            self.gaps.append("`out` was not recorded, so the remaining control is unknown")
        miss = signals.get("x_target", np.nan) - response
        forcing = signals.get("out", planned)
        return Point(
            number=place,
            rig_seconds=rig_seconds,
            parameters=(self._amplitude(entry, forcing), frequency),
            forcing_phase=0.0 if forcing is None else math.atan2(-forcing[2], forcing[1]),
            coefficients=tuple(response[:kept].tolist()),
            response_amplitude=math.hypot(*response[1:3]),
            residual=math.hypot(*miss[3:kept]),
            measurements=1,
            control_rms=rms(synthesise(control, SAMPLES)),
            unsolved_rms=math.hypot(*control[kept:]) / math.sqrt(2),
            response=pack(synthesise(response, SAMPLES)),
            commands=pack(synthesise(control, SAMPLES)),
        )

    def _frequency(self, entry: Fields) -> float:
        frequency = number(entry, "forcing_freq")
        phase = numbers(entry, "time_mod_2pi")
        if frequency is None and self._rate and phase is not None and len(phase) > 1:
            frequency = float(np.mean(np.diff(phase) % math.tau)) * self._rate / math.tau
        if frequency is None:
            raise ValueError("it has no `forcing_freq`")
        if not 1e-6 <= frequency <= 1e6:
            raise ValueError(f"`forcing_freq` is {frequency:g} Hz")
        return frequency

    def _amplitude(self, entry: Fields, forcing: Array | None) -> float:
        if forcing is not None:
            return math.hypot(*forcing[1:3])
        for name in ("out_amp", "forcing_amp"):
            if (amplitude := number(entry, name)) is not None:
                return abs(amplitude)
        self.gaps.append("no forcing amplitude was recorded, so it reads 0")
        return 0.0

    def _signals(self, entry: Fields, frequency: float) -> dict[str, Array]:
        """Coefficients by signal: from its samples, or else as the rig computed them."""
        names = {"x": "x_coeffs_ave", "x_target": "x_target_coeffs", "out": "out_coeffs_ave"}
        raw = {name: values for name in names if (values := numbers(entry, name)) is not None}
        signals = {}
        if raw:
            phase = self._phase(entry, frequency, len(next(iter(raw.values()))))
            for name, values in raw.items():
                if len(values) != len(phase):
                    raise ValueError(f"`{name}` has {len(values)} samples for {len(phase)} phases")
            signals = dict(zip(raw, fit(phase, np.array([*raw.values()])), strict=True))
        for name, stored in names.items():
            if name not in raw and (found := self._stored(entry, stored)) is not None:
                signals[name] = found
                self.gaps.append(f"`{name}` has no raw samples, so `{stored}` stands in for them")
        return signals

    def _phase(self, entry: Fields, frequency: float, count: int) -> Array:
        if (phase := numbers(entry, "time_mod_2pi")) is not None:
            return phase
        if self._rate <= 0:
            raise ValueError("it has no `time_mod_2pi`, and there is no `par.sample_freq`")
        self.gaps.append("`time_mod_2pi` was not recorded, so phases count from the first sample")
        return np.arange(count, dtype=float) * (math.tau * frequency / self._rate)

    def _stored(self, entry: Fields, name: str) -> Array | None:
        """Coefficients in the rig's layout, whose indices count from one, in our order."""
        values = numbers(entry, name)
        mean, cosines, sines = (numbers(self._layout, f"idx_{i}") for i in ("DC", "cos", "sin"))
        if values is None or cosines is None or sines is None:
            return None
        ours = np.zeros(_SIZE)
        for slots, indices in ((ours[:1], mean), (ours[1::2], cosines), (ours[2::2], sines)):
            if indices is not None:
                if indices.min() < 1 or indices.max() > len(values):
                    raise ValueError(f"`{name}` does not fit the indices in `fourier`")
                slots[: len(indices)] = values[indices[: len(slots)].astype(int) - 1]
        return ours
