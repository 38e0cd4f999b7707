"""Feedback on where one mode will be by the time that a command acts.

Near a mode, the error e of the response's envelope obeys

    e' = A·e + b·u,   A·e = (p − iω + q + s/2)·e + (s/2)·conj(e)·r/conj(r)

for the mode's pole p, the shift q of that pole at the amplitude of the reference r, and its slope
s = |r|·dq/d|r|. The law measures e over the last period, which is blind to the mean and the other
harmonics. It carries that forward over the loop's delay, and adds the effect of all that is still
on its way: its own pushes, and steps of the reference. Then it pushes against the sum. The delay
has so left the loop (Manitius and Olbrot, 1979), and a new reference is reached without waiting.

On a bent resonance an error of amplitude turns into one of phase, many times over within the delay.
So the two are measured apart, and the phase is steered through the amplitude: a push across the
motion would leak into it. Each push is spread over a Hann window that turns with the mode, which
spares the other modes.
"""

import cmath
import math

import numpy as np

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.control.laws.base import Law
from foldtrack.protocols.campaign import Control
from foldtrack.protocols.rig import Steering

# How often in a period a push is worked out. Its steps then lie far from any lower mode.
_TICKS = 4
# The rate at which an error is pushed back, times the delay. Firmer feedback needs a better model,
# and under a softer one the rig strays too far from a guess.
FIRMNESS = 2.7


def pole_of(control: Control) -> complex:
    """p, in 1/s."""
    return math.tau * control.natural * complex(-control.damping, 1.0)


def reach_of(control: Control) -> complex:
    """b, in response units a second for a unit of command."""
    return control.relaxation * control.natural / cmath.rect(control.gain or 1.0, control.phase)


def flow(circular: complex, mirrored: complex, times: Array) -> Phasors:
    """[0 or 1, time]: the factors of e and of conj(e), for e' = circular·e + mirrored·conj(e)."""
    angles = cmath.sqrt(circular.imag**2 - abs(mirrored) ** 2) * times
    even, odd = np.cos(angles).real, times * np.sinc(angles / math.pi).real
    factors = np.array([even + 1j * circular.imag * odd, mirrored * odd])
    return np.asarray(np.exp(circular.real * times) * factors)


class Predictive(Law):
    steerable = True
    proportional_derivative = False
    selective = True
    predicts = True
    settings = ("gain", "cutoff", "phase", "relaxation", "natural", "damping")
    chosen_for = "late resonance"

    @classmethod
    def transfer(cls, control: Control, omega: Array | float, sample_rate: float) -> Phasors:
        """Near the mode."""
        return np.full(np.shape(omega), cmath.rect(control.gain, control.phase))

    def __init__(self, control: Control, samples: int, latency: int = 0) -> None:
        super().__init__(control, samples, latency)
        self._ticks = math.gcd(samples, _TICKS)
        self._stride = samples // self._ticks
        self._late = (latency + 0.5) / self._stride
        phases = math.tau / samples * np.arange(samples)
        ahead = math.tau / samples * (latency + 0.5) + control.phase
        self._analysis: list[complex] = (np.exp(-1j * phases) * 2 / samples).tolist()
        self._synthesis: list[complex] = np.exp(1j * (phases + ahead)).tolist()
        # The window has a fixed number of periods, so that no push is cut short by a new frequency.
        width = max(1, round(2 * control.natural / control.cutoff * self._ticks) - 1)
        window = np.sin(math.pi * np.arange(1, width + 1) / (width + 1)) ** 2
        self._window = window / window.sum()
        self._ages = np.arange(math.ceil(self._late) + self._ticks + width, dtype=float)
        self._unseen = self._unseen_at(self._ages)
        self._pending = self._unseen_at(self._ages[:, None] - np.arange(width) - 0.5) @ self._window
        # By age in ticks: the measured parts of a period, the reference's steps, and the pushes.
        self._past = np.zeros((3, len(self._ages)), complex)
        self._reference = self._step = self._sum = self._output = 0j
        self._owed = 0j  # the part of the error that is due to steps, and so needs no measuring
        self._bend, self._engaged = [0j, 0j, 0j], False

    def _unseen_at(self, ages: Array) -> Array:
        """The share of a change that the last period's mean does not show yet."""
        return np.clip(1 - (ages - self._late) / self._ticks, 0, 1)

    def steer(self, steering: Steering) -> None:
        _, cosine, sine = steering.reference
        # A rig that ran free is not where its reference was.
        self._step += (complex(cosine, -sine) - self._reference) * self._engaged
        self._reference = complex(cosine, -sine)
        self._bend = np.array(steering.bend or (0.0,) * 6).view(complex).tolist()

    def retime(self, frequency: float) -> None:
        """Time counts in ticks here, and a push in the error that it would take away at `_rate`."""
        control, ticks, (shift, slope, reach) = self._control, self._ticks, self._bend
        tick, horizon = 1 / (frequency * ticks), self._late + ticks / 2
        self._way = cmath.exp(1j * cmath.phase(self._reference))
        circular = (pole_of(control) + shift + slope / 2) * tick - 1j * math.tau / ticks
        mirrored = slope / 2 * tick * self._way**2
        own = flow(circular, mirrored, self._ages)
        carried = flow(circular, mirrored, np.array([horizon]))
        self._carried, self._next = carried[:, 0].tolist(), own[:, 1].tolist()
        self._taps = np.hstack([(carried - own) * self._unseen, -own * self._pending])
        unit = control.relaxation * control.natural * tick
        spread = flow(circular, mirrored, self._ages[: len(self._window)] + 0.5)
        self._spread = spread * self._window / (unit * (1 + reach) or math.inf)
        # A mode is seen and pushed less well the further it lies from the forcing.
        share = float(np.sinc(min(abs(circular.imag) * ticks / math.tau, 1.0))) ** 2
        self._rate = -math.expm1(-unit) * share
        firm, shear = min(self._rate, share * FIRMNESS / horizon), slope.imag * tick
        part = shear**2 / (shear**2 + firm**2 or 1.0)
        # These leave both of the error's rates at `firm`.
        self._gains = firm * (1 + part), (firm * part) ** 2 / (shear or 1.0), firm * (1 - part)

    def error(self, slot: int, response: float, reference: float, engaged: bool) -> float:
        self._engaged = engaged
        if not slot % self._stride:
            past = self._past
            past[:, 1:] = past[:, :-1]
            past[:, 0], self._sum, self._step = (self._sum, self._step, 0j), 0j, 0j
            if engaged:
                self._push()
            else:
                past[2], self._output, self._owed = 0j, 0j, 0j
        self._sum += response * self._analysis[slot]
        return (self._output * self._synthesis[slot]).real

    def _push(self) -> None:
        past, way = self._past, self._way
        seen = complex(past[0, : self._ticks].sum())
        wanted = self._reference - complex(past[1] @ self._unseen)  # when that was seen
        error, near = seen - self._reference, 0.0
        if wanted:  # amplitude and phase mean something only near the reference
            ratio = seen / wanted
            near = 1 / (1 + min(abs(2 * (ratio - 1)), 1e3) ** 4)
            polar = complex(abs(ratio) - 1, cmath.phase(ratio)) * abs(wanted) * way
            error += near * (polar - (seen - wanted))
        ahead = _applied(self._taps, past[1:].ravel()) + _mapped(self._carried, error)
        owed = self._owed - complex(past[1, 0])
        left, (along, through, across) = (ahead - owed) / way, self._gains
        push = complex(along * left.real + through * left.imag, across * left.imag) * way
        past[2, 0] = push + self._rate * owed
        self._owed = _mapped(self._next, (1 - self._rate) * owed)
        turn = near * math.atan2((ahead / way).imag, abs(self._reference))
        self._output = _applied(self._spread, past[2, : len(self._window)]) * cmath.exp(1j * turn)


def _mapped(factors: list[complex], value: complex) -> complex:
    return factors[0] * value + factors[1] * value.conjugate()


def _applied(factors: Phasors, values: Phasors) -> complex:
    return complex(factors[0] @ values + np.vdot(values, factors[1]))
