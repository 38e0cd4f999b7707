"""What a rig may turn into along its branch, guessed from the modes of its stable start.

An orbit loses stability at a fold because its stiffness changes. Near a resonance, a cubic spring
that has moved a mode from ω₀ to ω adds the stiffness 2n·(1 + cos 2ωt) to small motions about the
peak, with n = ω² − ω₀², and somewhat less about the unstable orbits below the peak. A rotation or
an equilibrium folds where its static stiffness passes through zero.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.identify.modes import SAME_MODE, Modes, state_space

# How far a softening and a hardening spring are expected to move a resonance, at most. A branch
# that goes further gets a new design when it outgrows this one.
BENT = (0.75, 1.5)
# The added stiffness as a share of that at the peak: there, and between the folds.
LEVELS = (1.0, 0.8)
# An unstable subharmonic orbit has about half that mean stiffness. But the forced motion beats with
# it, and modulates the stiffness this many times as deeply, as harmonic balance gives for a third.
DEPTH = 2.3
# The damping ratio of an orbit past a torus bifurcation.
NEGATIVE_DAMPING = -0.04


@dataclass(frozen=True)
class Scenario:
    omega: float  # of the forcing, rad/s
    near: bool = True  # whether the controller has to be quick here, or only harmless
    bending: float = 0.0  # n, for the main mode
    harmonic: int = 1  # the one that resonates
    spring: float = 0.0  # command per unit of response
    growth: float = 0.0  # added to the main mode's rate of growth, 1/s
    depth: float = 1.0  # of the stiffness's modulation, against that of a free orbit

    @property
    def is_linear(self) -> bool:
        return not (self.bending or self.spring or self.growth)


@dataclass(frozen=True)
class Prospect:
    """What a kind of orbit expects of its branch. Frequencies are the orbits' own, in rad/s."""

    start: float
    band: tuple[float, float]  # that the branch may reach
    aims: tuple[float, float]  # near which the main mode is sought
    samples: int  # in a period
    oscillating: bool  # whether a mode may resonate in the harmonics that are steered
    subharmonic: bool
    # Whether the orbits are always at the peak, and lose their stability by growth.
    at_peak: bool = False
    reached: float = 0.0  # the frequency of an orbit that a controller has failed to hold


class DesignModel:
    """The main mode of a rig, and the scenarios of a branch on it."""

    def __init__(self, prospect: Prospect, modes: Modes) -> None:
        self.modes = modes
        self._band, self._start, self._samples = prospect.band, prospect.start, prospect.samples
        self._at_peak, self._subharmonic = prospect.at_peak, prospect.subharmonic
        self._reached = prospect.reached
        main = modes.main(prospect.aims) if prospect.oscillating else None
        #: Whether folds will come from a resonance, or else from the static stiffness.
        self.resonant = main is not None
        #: The index of the mode that the controller has to tame.
        self.main = int(np.argmax(abs(modes.weights / modes.poles))) if main is None else main
        #: Its natural frequency, rad/s.
        self.natural = float(abs(modes.poles[self.main]))

    def resonating(self) -> int:
        """The harmonic that meets the main mode: the fundamental if it can, and odd before even."""
        low, high = (omega / self.natural for omega in self._band)
        if high >= BENT[0]:
            return 1
        able = (k for k in (3, 2, 5, 4) if 4 * k <= self._samples and k * low < BENT[1])
        return next((k for k in able if k * high > 1), 1)

    @property
    def outgrown(self) -> bool:
        """Whether the branch has gone further than a first design expects."""
        return bool(self._reached) and not BENT[0] < self._reached / self.natural < BENT[1]

    def bent_there(self) -> bool:
        """Whether the large orbit that has outgrown it can only be the main mode's peak."""
        ratios = self._reached / abs(self.modes.poles[self.modes.ringing])
        anothers = ((BENT[0] < ratios) & (ratios < BENT[1])).any()
        there, peak = abs(self.modes.response(np.array([self._reached, self.natural])))
        return self.outgrown and not anothers and there < peak / 10

    def meeting(self) -> int:
        """The harmonic that may meet another mode while the main one resonates, or else 0."""
        low, high = np.clip(self._band, *np.multiply(BENT, self.natural))
        others = abs(self.modes.poles[self.modes.ringing])
        return next((k for k in (3, 2) if ((k * low < others) & (others < k * high)).any()), 0)

    def scenarios(self, harmonics: Iterable[int], severity: float) -> list[Scenario]:
        """A severity of 1 is about as far as a branch goes."""
        low, high = self._band
        decay = -self.modes.poles[self.main].real
        growth = decay - NEGATIVE_DAMPING * severity * min(self.natural, high)
        if not self.resonant:
            static = 1 / self.modes.response(0.0).real
            springs = (0.0, -static, -static * (1 + severity))
            return [
                *(Scenario(self._start, spring=spring) for spring in springs),
                Scenario(self._start, growth=growth),
                *(Scenario(omega, near=False) for omega in sorted({low, high} - {self._start})),
            ]
        found = [Scenario(omega, near=False) for omega in np.unique(np.linspace(low, high, 4))]
        # A cycle was probed at its full size, so its mode has only a part of the way left to go.
        bent = severity / 2 if self._at_peak else severity
        slowest, fastest = (self.natural * ratio**bent for ratio in BENT)
        if self.outgrown:  # the branch has shown which way it bends, and that it goes far
            slowest, fastest = sorted(
                (self.natural, self._reached * (self._reached / self.natural) ** (bent / 8))
            )
        for harmonic in harmonics:
            first, last = max(slowest, harmonic * low), min(fastest, harmonic * high)
            if first > last:
                continue
            middle = min(max(self.natural, first), last) / harmonic
            found += [Scenario(middle), Scenario(middle, near=self._at_peak, growth=growth)]
            found += [
                Scenario(
                    omega / harmonic,
                    not self._at_peak,
                    level * (omega**2 - self.natural**2),
                    harmonic,
                )
                for omega in sorted({first, last})
                for level in (LEVELS[:1] if self._at_peak else LEVELS)
            ]
            if self._subharmonic:
                found += [
                    Scenario(omega, True, (omega**2 - self.natural**2) / 2, depth=DEPTH)
                    for omega in sorted({first, last})
                ]
        if not any(scenario.near for scenario in found):
            # Far from every harmonic, a mode can still be excited through its stiffness.
            found.append(Scenario(self._start, growth=growth))
        return found

    def joined(self) -> Modes:
        """Close modes that answer with one sign, as one. Firm feedback cannot tell them apart, and
        leaves the antiresonance between them to ring, which the local model allows for."""
        modes, main = self.modes, self.main
        close = abs(modes.poles / modes.poles[main] - 1) < SAME_MODE
        close &= (modes.weights / modes.weights[main]).real > 0
        weights = modes.weights.copy()
        weights[main], close[main] = weights[close].sum(), False
        return Modes(modes.poles[~close], weights[~close], modes.direct)

    def without_slower_modes(self) -> Modes | None:
        """None if the main mode is the slowest."""
        modes = self.modes
        speeds = abs(modes.poles)
        kept = speeds >= speeds[self.main]
        return None if kept.all() else Modes(modes.poles[kept], modes.weights[kept], modes.direct)

    def main_states(self) -> list[int]:
        pairs = self.modes.poles.imag > 0
        second = len(pairs) + int(pairs[: self.main].sum())
        return [self.main, second] if pairs[self.main] else [self.main]

    def rates(self, scenario: Scenario, phases: Array) -> Array:
        """[A | B] of z' = A·z + B·u, per radian of the forcing, at each of its phases."""
        matrix, inputs, outputs = state_space(self.modes.poles, self.modes.weights)
        main = self.main_states()
        matrix = matrix - scenario.spring * np.outer(inputs, outputs)
        matrix[main, main] += scenario.growth
        rates = np.tile(np.column_stack([matrix, inputs]), (len(phases), 1, 1))
        if scenario.bending:
            # The imaginary part of a mode's state is its displacement times its frequency.
            stiffness = (
                2 * scenario.bending * (1 + scenario.depth * np.cos(2 * scenario.harmonic * phases))
            )
            rates[:, main[0], main[1]] -= stiffness / self.natural
        return rates / scenario.omega
