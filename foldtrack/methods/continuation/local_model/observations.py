"""What a record of the held rig says: the command that went with each motion.

Smooth windows turn the record into the complex amplitudes X, X' and X'' of the response's
harmonics, and U of the command's. Each window is one sample of the rig's equation U(p, X, X', X''),
whether or not the rig had settled, and whatever the controller was.
"""

import cmath
import math
from dataclasses import dataclass, fields, replace

import numpy as np

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.continuation.local_model.slow_states import SlowStates
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.control.feedback import transfer
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.evidence import CLEAR
from foldtrack.methods.identify.shaker import harmonics_of
from foldtrack.methods.signals.delay import left_to_shift
from foldtrack.methods.signals.envelope import (
    beyond_noise,
    phasors,
    white_noise,
    windows_of,
)
from foldtrack.methods.signals.remainder import highest_harmonic, remainder
from foldtrack.protocols.campaign import Forcing
from foldtrack.protocols.messages import Regime
from foldtrack.protocols.setup import Setup

# The sensor's noise counts as at least this share of the tolerance, as no model is exact.
_LEAST_NOISE = 0.04
#: The frequencies of the mains, Hz.
MAINS = (50.0, 60.0)


@dataclass(frozen=True)
class Motions:
    """One in each row, in scales. Time counts in periods."""

    parameters: Array
    forcing: Array  # its amplitude, over a typical one
    envelopes: Phasors  # [row, order of the derivative, harmonic]
    remainder: Phasors  # the push W of the harmonics that are not solved for
    pace: Array  # the frequency, over that at the start
    pushing: Phasors  # [row, harmonic]: the effort's rate
    slow: Phasors  # [row, candidate]: the slow states; none of them, if they have settled

    def __getitem__(self, rows: object) -> "Motions":
        return Motions(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.forcing)

    @classmethod
    def joined(cls, parts: list["Motions"]) -> "Motions":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True)
class Observation:
    """A record under one order, with a row for each window."""

    motions: Motions
    reference: Phasors  # the harmonics that were asked for
    efforts: Phasors  # [window, harmonic]; see `Observer`
    overlaps: Array  # of the windows
    noise: float  # the sensor's standard deviation in the mean of one period, in scales
    unrest: float  # the rms change from period to period at the end, in scales
    settled: Phasors  # the response's harmonics at the end, in scales
    command_left: float  # the size of the command's mean and low harmonics at the end
    hum: Phasors  # [frequency, window, order, harmonic]: the envelopes of a unit tone
    time: float  # rig time at the end, s

    def deliberate(self, shaking: Array, hum: Array) -> Motions:
        """The motions less what noise explains, given each harmonic's `shaking` and the `hum`.

        Feedback answers noise with a command, so a regression on noise would learn the controller
        in place of the rig. Only departures from the reference that stand clear of it are kept.
        """
        envelopes = self.motions.envelopes
        asked = np.zeros_like(envelopes)
        asked[:, 0] = self.reference
        parts = np.where(np.arange(len(shaking)), 2, 1)
        unit_variance = parts * (parts * self.noise**2 + shaking)
        tones = 2 * np.tensordot(hum, abs(self.hum), 1)
        # A steady departure may hide in each window, and still be plain in their mean.
        steady = (envelopes - asked)[1:, 0].mean(axis=0)
        deviation = np.sqrt(self.overlaps[0, 0, 1:, 1:].mean() * unit_variance)
        asked[:, 0] += steady * (abs(steady) > CLEAR * deviation + tones[1:, 0].mean(axis=0))
        departures = envelopes - asked
        variances = np.einsum("aaii->ia", self.overlaps)[..., None] * unit_variance
        least, pushing = CLEAR * np.sqrt(variances) + tones, self.motions.pushing
        return replace(
            self.motions,
            envelopes=asked + (abs(departures) > least) * departures,
            pushing=(abs(pushing) > least[:, 1]) * pushing,
        )


def _hum(record: Array, frequency: float) -> Array:
    values, times = record.ravel() - record.mean(), np.arange(record.size) / record.shape[1]
    tones = np.exp(-1j * math.tau * np.outer(MAINS, times / frequency)) @ values * 2 / record.size
    return np.asarray(np.hypot(abs(tones), 2 * white_noise(record) / math.sqrt(record.size)) + 1e-9)


class Observer:
    """Puts records in the units of the model.

    The effort in a harmonic is the command over minus the feedback's gain there, so that its size
    is that of the paper's residual M − r. A sensor or a shaker may be deaf to a constant command.
    So an oscillation's mean is taken as the reference that goes with it, which always has an effect
    on the command. A harmonic that the law leaves alone stands in the place of its own effort.

    A forcing that is measured takes the command's place, over its `gain` for a unit of command.
    The model is then that of the structure alone.
    """

    def __init__(
        self,
        setup: Setup,
        regime: Regime,
        space: Space,
        forcing: Forcing,
        *,
        forced: bool = True,
        gain: float = 0.0,
        unforced: Array | None = None,
        reach: complex = 0.0,
        slow: SlowStates | None = None,
    ) -> None:
        """`forcing` is that at the leg's start. It only times a rig that is not `forced`.

        `reach` is the fundamental's rate for a unit of command or measured forcing, if it is known.
        """
        self._setup, self._tolerance, self._space, self._gain = setup, regime.tolerance, space, gain
        control, self._start = regime.gains.control, (forcing.amplitude, forcing.frequency)
        frequency = forcing.frequency / space.multiple
        self.harmonics, self.frequency, self.slow = control.harmonics, frequency, slow
        #: The harmonic of the orbit that the forcing has; 0 if nothing forces the rig.
        self.forced = space.multiple if forced else 0
        #: The most that each hum may be, in scales, if a record of the `unforced` rig shows that.
        #: Otherwise it is learnt on the way, which is slow where the forcing is near it.
        self.hum = None if unforced is None else _hum(unforced / space.response_scale, frequency)
        self.selective = LAWS[control.law].selective
        #: Which entries of the response the law leaves alone.
        self.unsteered = ~LAWS[control.law].steered(control.harmonics)
        omegas = math.tau * frequency * np.arange(control.harmonics + 1, dtype=np.float64)
        gains = abs(transfer(control, omegas, frequency * (setup.samples * space.multiple)))
        #: The command for one unit of effort, by harmonic.
        self.units = -np.copysign(gains + 1e-300, control.gain) * space.response_scale
        #: The inertia m that this implies; 0 if nothing is known of it.
        self.inertia = reach and space.response_scale * frequency / reach / (gain or 1.0)
        self.inertia /= self.units[-1]
        swept = [s for slot, s in zip(space.slots, space.parameter_scales, strict=True) if not slot]
        self._forcing = max([forcing.amplitude, *swept]) or 1.0
        #: The effort of a typical forcing, if that is measured, and else 0.
        self.measured = float(self._forcing / gain / self.units[1]) if gain else 0.0

    def steady(self, positions: Array) -> Motions:
        """The motions that stay at these positions."""
        space = self._space
        values = phasors(positions[:, space.split :])
        envelopes = np.zeros((len(values), 3, values.shape[1]), complex)
        envelopes[:, 0] = values
        forcing = np.tile(self._start, (len(values), 1))
        for index, slot in enumerate(space.slots):
            if slot < len(self._start):
                forcing[:, slot] = positions[:, index] * space.parameter_scales[index]
        amplitude, pace = forcing[:, 0], forcing[:, 1] / self._start[1]
        parameters = positions[:, : space.split]
        if self.measured:  # the force that a motion takes does not depend on what was wanted
            parameters = parameters * (np.array(space.slots) > 0)
        still, forcing = 0 * values, amplitude / self._forcing
        return Motions(parameters, forcing, envelopes, still[:, 0], pace, still, still[:, :0])

    def observe(
        self,
        position: Array,
        records: tuple[Array, Array, Array],
        time: float,
        turn: float,
        before: Phasors | None = None,
    ) -> Observation:
        """From the response, the commands and any force, with a period in each row.

        They end at the rig time `time`, and `turn` puts them on the position's origin of time.
        The slow states were as `before` when they began.
        """
        response, commands, force = records
        scale = self._space.response_scale
        samples, solved = response.shape[1], self.harmonics
        applied = np.roll(commands, left_to_shift(self._setup))
        response = response / scale
        windows, highest = windows_of(len(response)), highest_harmonic(solved, samples)
        motion, push = (windows.envelopes(record, highest) for record in (response, applied))
        if self.measured:
            push[..., 1:] = windows.envelopes(force, highest)[..., 1:] / self._gain
            turning = np.exp(1j * turn * np.arange(highest + 1))
            motion, push = motion * turning, push * turning
        noise = max(
            white_noise(response[1:]),
            self._setup.count_size / scale / math.sqrt(12),
            _LEAST_NOISE * self._tolerance,
        ) / math.sqrt(samples)
        own = motion[0, -1].copy()
        if self.selective and self.forced > 1:  # the forced motion does not turn with the orbit
            own[:: self.forced] = 0.0
        left = remainder(own, push[0], solved, noise)
        efforts = push[0, :, : solved + 1] / self.units
        envelopes = motion[:, :, : solved + 1].transpose(1, 0, 2).copy()
        if self.selective:
            efforts[:, :-1] = envelopes[:, 0, :-1]
        elif solved:
            envelopes[:, 0, 0] -= efforts[:, 0]
        frequency = self._space.frequency(position)
        start = time - len(response) / frequency
        hum = [
            windows.tone(mains / frequency, solved)
            * np.exp(1j * (math.tau * mains * start + turn * np.arange(solved + 1)))
            for mains in MAINS
        ]
        place = self.steady(np.tile(position, (len(efforts), 1)))
        if self.slow and before is not None:
            before = self.slow.converted(before, cmath.exp(1j * turn) / scale)
            values = harmonics_of(response)[:, 1] * cmath.exp(1j * turn)
            place = replace(place, slow=self.slow.seen(before, values, frequency, windows.shares))
        surplus = push[0, -1, : solved + 4].copy()
        surplus[1:2] -= self.measured * place.forcing[0] * self.units[min(solved, 1)]
        return Observation(
            replace(
                place,
                envelopes=envelopes,
                pushing=push[1, :, : solved + 1] / self.units,
                remainder=left / self.units[solved if self.selective else min(solved, 1)],
            ),
            place.envelopes[0, 0],
            efforts,
            windows.overlaps,
            noise,
            beyond_noise(np.diff(response[-3:], axis=0).ravel()),
            motion[0, -1],
            float(np.linalg.norm(surplus)),
            np.array(hum),
            time,
        )
