"""States of the rig that its sensor does not show, and that lag behind the motion.

Feedback settles the response within a few periods. It cannot hasten the heat that the motion makes,
nor a mode that rings while the sensor's place stands still. Such a state w obeys one of

    w' = λ·w + |X|²,        and adds b·w·X: heat, or a joint that beds in
    w' = (λ − iω)·w + X,    and adds b·w: a mode near the forcing, whose λ is an antiresonance
    w' = (λ − 3iω)·w + X³,  and adds b·w·conj(X)²: a mode in internal resonance

Nobody knows λ. So each of some hundred candidates is driven by the rig's whole past, and the local
model takes up one only if the records demand it. A point is then where the rig would end up, with
that state settled.

Over a few short records, a very slow state looks like a drift. So while the records show a drift,
the rig is held on, until that goes away or begins to settle.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.continuation.local_model.unchecked import Unchecked
from foldtrack.methods.evidence import CERTAIN, CLEAR, LIKELY, MEASURABLE
from foldtrack.protocols.campaign import Range

#: Some of the candidates.
Among = NDArray[np.intp] | slice
_ALL = slice(None)
# The candidates' rates of decay in a period. Anything quicker passes for inertia. A mode's
# frequencies lie as far apart as it is wide.
_OF_HEAT = 0.08 * 2.0 ** -np.arange(0, 7.1, 0.5)
_OF_MODES = {1: (0.1, 0.045, 0.02, 0.009), 3: (0.12, 0.05, 0.02)}
# A mode is sought while it beats with the forcing by less than this, in rad a period.
_NEAR = 1.2
# A motion of this size, in scales, makes a sixth of the heat that the peak does.
_SMALL = 0.4
# The first candidate is driven by time alone, and has this in the place of a harmonic. It is never
# taken up, as a rig that drifts does not settle. The others have to explain more than it does.
_TIME = 2
_HEATED = "the rig follows the size of its motion slowly, as when that heats it"


class SlowStates:
    """Of a rig whose orbits have frequencies in the `band`, in rad/s.

    `heats` is what an earlier session or leg has found of the same rig.
    """

    def __init__(self, band: Range, heats: float = 0.0) -> None:
        low, high = np.log(band) + np.array([-1, 1]) * _NEAR / math.tau
        cooling = -_OF_HEAT * math.sqrt(band[0] * band[1]) / math.tau + 0j
        groups = [(_TIME, cooling[-1:] / 1e3), (0, cooling)] + [
            (order, np.exp(np.arange(low, high, width / order)) * (1j * order - width))
            for order, widths in _OF_MODES.items()
            for width in np.divide(widths, math.tau)
        ]
        self.poles: Phasors = np.concatenate([poles for _, poles in groups])
        # The harmonic of the motion that drives each.
        self._orders = np.concatenate([np.full(len(poles), order) for order, poles in groups])
        self._turns = np.where(self._orders == _TIME, 0, self._orders)
        #: The frequencies of the modes that the probe has shown, in rad/s.
        self.probed: Array = np.zeros(0)
        #: The candidate that the rig was last found to have.
        self.found = 1 + int(np.argmin(abs(np.log(-cooling.real * heats)))) if heats else None
        #: Whether the latest records give the size of its effect too.
        self.measured = False
        #: The time constant with which it was most clearly seen to follow its motion's size, or 0.
        self.heats, self._clearest = heats, 0.0
        #: The periods for which the rig was held and kept drifting, or 0.
        self.drifted = 0
        self._drift, self._by_itself = 0.0, False  # its χ², and whether the motion is no cause
        self._on_trial = False  # whether the likeliest heat is in use only to be tested
        #: The last period of any such trial, or 0.
        self.tried = 0
        self.unchecked = Unchecked()
        #: Each candidate before the latest record, in the sensor's units.
        self.before = self._state = 0 * self.poles
        self._last: tuple[int, complex, float] | None = None  # period, fundamental and frequency

    def take(self, values: Phasors, frequency: float, end: int) -> None:
        """The fundamental in each period up to the `end`. In any gap it stayed as it was."""
        period, value, earlier = self._last or (0, 0j, frequency)
        settled = self.settled(np.array([value]), np.array([earlier]))[0]
        gap = max(end - len(values) - period, 0)
        self.before = settled + (self._state - settled) * np.exp(self._rates(earlier) * gap)
        *_, (_, self._state) = self._periods(self.before, values, frequency)
        self._last = end, complex(values[-1]), frequency

    def seen(self, start: Phasors, values: Phasors, frequency: float, weights: Array) -> Phasors:
        """[window, candidate] in a record that had this `start`; `weights` is [window, period]."""
        found = np.zeros((len(weights), len(start)), complex)
        for (mean, _), own in zip(self._periods(start, values, frequency), weights.T, strict=True):
            found += np.outer(own, mean)
        return found

    def _rates(self, frequency: Array | float, among: Among = _ALL) -> Phasors:
        return np.asarray(self.poles[among] / frequency - 1j * math.tau * self._turns[among])

    def _periods(
        self, state: Phasors, values: Phasors, frequency: float
    ) -> Iterator[tuple[Phasors, Phasors]]:
        """The mean in each, and the state at its end."""
        rates = self._rates(frequency)
        kept, gains = np.exp(rates), self.poles.real / frequency / rates
        lasting = (kept - 1) / rates
        for inputs in _inputs(values):
            end = gains * inputs[self._orders]
            mean, state = end + (state - end) * lasting, end + (state - end) * kept
            yield mean, state

    def settled(self, values: Phasors, frequencies: Array, among: Among = _ALL) -> Phasors:
        """[orbit, candidate]. Each is scaled to follow its input one to one, at the most."""
        frequency = frequencies[:, None]
        gains = self.poles[among].real / frequency / self._rates(frequency, among)
        return np.asarray(gains * _inputs(values)[:, self._orders[among]])

    def converted(self, states: Phasors, unit: complex) -> Phasors:
        """For a fundamental that is multiplied by `unit`."""
        return np.asarray(states * _inputs(np.array([unit]))[0, self._orders])

    def pushes(self, states: Phasors, values: Phasors, among: Among) -> Phasors:
        """What b multiplies."""
        factors = np.column_stack([values, np.ones(len(values)), values, values.conj() ** 2])
        return np.asarray(states * factors[:, self._orders[among]])

    def near(self, frequency: float) -> NDArray[np.intp]:
        """The candidates that could lag at this frequency.

        Near one orbit, a close mode's lag and an internal resonance's look alike. So the second is
        not sought where the probe has shown the first.
        """
        close = np.sum(abs(self.probed / frequency - math.tau) < _NEAR) > 1
        near = abs(self._rates(frequency).imag) < _NEAR
        return np.flatnonzero(near & ~(close & (self._orders == 3)))

    def consider(self, among: NDArray[np.intp], evidences: Array) -> None:
        """Take up the candidate that explains the most χ² beyond a drift's, or let go of one."""
        best, self._drift = int(among[np.argmax(evidences)]), float(evidences[0])
        evidence = float(evidences.max()) - self._drift
        # A state that outlasts every record also tells old records from new ones, and so may stand
        # for any flaw between those. It counts only once the rig is seen to drift.
        outlasts = not self._orders[best] and best > len(_OF_HEAT) // 3
        if outlasts and self.found is None and self._drift < CLEAR**2:
            evidence = 0.0
        # Among so many candidates, chance alone often gives as much as is otherwise clear.
        if evidence > CERTAIN**2 + LIKELY:
            self.found, self._on_trial = best, False
        elif self._on_trial:  # or else the drift passes for noise, and hides its own curve
            self.found = int(among[np.argmax(evidences * (self._orders[among] == 0))])
        elif evidence < CLEAR**2 and not self.heats:
            self.found = None
        # A flaw of the model, as at a corner, may pass for a state that is barely certain.
        self.measured = evidence > 2 * MEASURABLE**2
        if self.measured and not self._orders[best] and evidence > self._clearest:
            self.heats, self._clearest = self.seconds, evidence

    @property
    def harmonic(self) -> int:
        """That which drives the one that was found, if it is a mode, and else 0."""
        return 0 if self.found is None else int(self._orders[self.found])

    def rings_at(self, frequency: float) -> int:
        """The harmonic of this frequency in which the one that was found resonates, or else 0."""
        if not (self.measured and self.harmonic):
            return 0
        return self.harmonic * bool(abs(self._rates(frequency)[self.found].imag) < _NEAR / 4)

    def leeway(self, frequency: float) -> float:
        """The change of this frequency that leaves a further mode's resonance much as it is."""
        if not (self.harmonic > 1 or self.rings_at(frequency)):
            return math.inf
        distance = abs(self._rates(frequency)[self.found]) * frequency / math.tau
        return float(distance / self.harmonic / 2)

    def in_use(self) -> NDArray[np.intp]:
        """The candidate that was found, with neighbours that make up for the grid."""
        if self.found is None:
            return np.zeros(0, int)
        pole, order = self.poles[self.found], self._orders[self.found]
        apart = abs(self.poles - pole) / np.sqrt(self.poles.real * pole.real)
        return np.argsort(np.where(self._orders == order, apart, np.inf))[: 5 if order else 3]

    def lags_at(self, frequency: float) -> bool:
        """Whether the one that was found could lag at this frequency."""
        return bool(abs(self._rates(frequency)[self.found].imag) < _NEAR)

    def needs_time(self, held: int, patience: int, size: float) -> bool:
        """Whether to go on after `held` periods, as the rig may be settling. Once is enough.

        A drift that is clear at a small `size`, in scales, is not the motion's doing. Waiting
        would only make that worse, and the closing check reports it.
        """
        tried = self._on_trial
        clear = (tried or self.found is None) and self._drift > CLEAR**2
        self._by_itself |= clear and size < _SMALL and not tried
        if clear and tried and held > patience:
            self.drifted = held
        self._on_trial = clear and not (self.drifted or self._by_itself)
        if self._on_trial and self._last:
            self.tried = self._last[0]
        if tried and not self._on_trial:
            self.found = None
        return tried or self._on_trial

    @property
    def seconds(self) -> float:
        """The time constant of the one that was found, or 0."""
        return 0.0 if self.found is None else float(-1 / self.poles[self.found].real)

    @property
    def warning(self) -> str:
        """What the user should know of the results, if anything."""
        if self.heats:
            return (
                f"{_HEATED}, with a time constant of about {self.heats:.2g} s. Each point was "
                "held for longer, and is that of the settled rig"
            )
        if self.drifted and self.found is None:
            return (
                f"the rig kept drifting while it was held at one point for {self.drifted} periods, "
                "so each point is that of its moment. If the motion heats the rig, raise "
                "continuation.patience, which lets the run wait for that"
            )
        return ""

    def __str__(self) -> str:
        assert self.found is not None
        mode = f"a mode near {self.poles[self.found].imag / math.tau:.4g} Hz"
        return {
            0: _HEATED,
            1: f"{mode} rings on while the sensor's place is held still",
            3: f"{mode} is in internal resonance with the third harmonic",
        }[self.harmonic]


def _inputs(values: Phasors) -> Phasors:
    """[orbit, order]"""
    return np.column_stack([abs(values) ** 2, values, np.ones(len(values)), values**3])
