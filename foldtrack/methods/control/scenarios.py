"""What a rig may turn into along its branch, guessed from the model of its stable start.

An orbit loses stability at a fold because its stiffness changes. So each scenario is the model
with a spring added at the actuator, perhaps at another forcing frequency. One more has lost its
damping instead.
"""

import math
from dataclasses import dataclass

import numpy as np

from foldtrack.methods.signals.fourier import Array, basis
from foldtrack.methods.stability.periodic_model import PeriodicModel, monodromy, state_matrices
from foldtrack.protocols.campaign import Campaign

# Orbits of a bent resonance: the forcing over the natural frequency, and then in mass × ω² the
# excess of the mean stiffness and its swing at twice the forcing. They are the most unstable orbit
# between two folds, the peak of a hardening spring, and the peak of a softening one.
RESONANT_ORBITS = ((1.3, 0.0, 0.35), (1.3, 0.4, 0.8), (0.87, -0.3, 0.6))
# The damping ratio of an orbit past a torus bifurcation.
NEGATIVE_DAMPING = -0.04
# A mode slower than this share of the forcing frequency folds like an equilibrium.
SLOW_MODE = 0.4
_RATES = np.geomspace(1e-3, 8, 66)


@dataclass(frozen=True)
class Scenario:
    model: PeriodicModel
    speed: float = 1.0  # the forcing frequency, over that of the start
    spring: float = 0.0  # command per unit of response
    swing: float = 0.0  # amplitude of the spring's change at twice the forcing frequency
    growth: float = 0.0  # added to every mode's rate of growth

    def rates(self, phases: int) -> Array:
        """[A | B] of x' = A·x + B·u, per radian of forcing, at even steps through the period."""
        model = self.model
        inputs = basis(phases, model.command_terms.shape[1] // 2) @ model.command_terms.T
        matrices = state_matrices(model.response_terms, phases)
        matrices += self.growth * np.eye(model.order)
        matrices[..., -1] -= inputs * (self.spring + self.swing * basis(phases, 2)[:, 3:4])
        return np.concatenate([matrices, inputs[..., None]], axis=-1) / self.speed


class Outlook:
    """The scenarios of a campaign. Frequencies count in the start's forcing frequency."""

    def __init__(self, campaign: Campaign, model: PeriodicModel) -> None:
        self._model = model
        self._mean = PeriodicModel(model.response_terms[:, :1], model.command_terms[:, :1])
        self._speeds = _speeds(campaign)
        self._natural = self._find_resonance(campaign)
        #: The frequency of the motion that the controller has to tame.
        self.pace = self._reachable(self._natural) if self._natural else self._corner()
        #: The command that moves the rig by one unit at that pace, with its sign.
        self.stiffness = model.stiffness(self.pace).real

    def stable(self) -> list[Scenario]:
        """The rig as it is, at the start and at the ends of the range of frequencies."""
        ends = [Scenario(self._mean, speed) for speed in set(self._speeds) - {1.0}]
        return [Scenario(self._model), *ends]

    def unstable(self, severity: float) -> list[Scenario]:
        """The rig once it is unstable. A severity of 1 is about as far as a branch goes."""
        if self._natural:
            bent = [
                self._resonant(self._reachable(shift * self._natural), mean, swing, severity)
                for shift, mean, swing in RESONANT_ORBITS
            ]
            return [*bent, self._undamped(self._mean, self.pace, severity)]
        static = self._model.stiffness(0).real
        buckled = [Scenario(self._model, spring=-static * (1 + past)) for past in (0, severity)]
        return [*buckled, self._undamped(self._model, 1.0, severity)]

    def _reachable(self, speed: float) -> float:
        return float(np.clip(speed, *self._speeds))

    def _resonant(self, speed: float, mean: float, swing: float, severity: float) -> Scenario:
        dynamic, nearby = (self._mean.stiffness(1j * speed * near).real for near in (1, 1.01))
        inertia = severity * (dynamic - nearby) / 0.02
        return Scenario(self._mean, speed, inertia * mean - dynamic, inertia * swing)

    def _undamped(self, model: PeriodicModel, speed: float, severity: float) -> Scenario:
        decay = -np.log(abs(np.linalg.eigvals(monodromy(model.response_terms))).max()) / math.tau
        return Scenario(model, speed, growth=decay - NEGATIVE_DAMPING * self.pace * severity)

    def _find_resonance(self, campaign: Campaign) -> float | None:
        """The natural frequency whose resonance may fold; None if folds will be static."""
        if campaign.rig.winding or not (campaign.control.harmonics and _forced(campaign)):
            return None
        poles = np.linalg.eigvals(state_matrices(self._mean.response_terms, 1)[0])
        modes = np.abs(poles[poles.imag > 0])
        modes = modes[modes > SLOW_MODE * self._speeds[0]]
        return float(modes[np.argmin(abs(np.log(modes)))]) if modes.size else None

    def _corner(self) -> float:
        """The rate of growth at which the rig is twice as stiff as at rest."""
        static = abs(self._model.stiffness(0))
        stiffer = (rate for rate in _RATES if abs(self._model.stiffness(rate)) > 2 * static)
        return float(next(stiffer, _RATES[-1]))


def _forced(campaign: Campaign) -> bool:
    return campaign.forcing.amplitude > 0 or campaign.continuation.parameter == "amplitude"


def _speeds(campaign: Campaign) -> tuple[float, float]:
    """The lowest and the highest forcing frequency of the branch, over that of the start."""
    if campaign.continuation.parameter != "frequency":
        return 1.0, 1.0
    start = campaign.forcing.frequency
    ahead = (1.0, 3.0) if campaign.continuation.direction == "up" else (1 / 3, 1.0)
    span = campaign.stop.parameter or campaign.limits.frequency or (0.0, np.inf)
    return max(ahead[0], span[0] / start), min(ahead[1], span[1] / start)
