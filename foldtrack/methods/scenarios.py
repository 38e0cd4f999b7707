"""What a rig may turn into along its branch, guessed from the model of its stable start.

An orbit loses stability at a fold because its stiffness changes. So each scenario is the model
with a spring added at the actuator, perhaps at another forcing frequency. One more has lost its
damping instead.
"""

import math
from dataclasses import dataclass

import numpy as np

from foldtrack.methods.fourier import Array, basis
from foldtrack.methods.periodic_model import PeriodicModel, monodromy, state_matrices
from foldtrack.protocols.campaign import Campaign

# Folds of a resonance are expected at this many times the natural frequency.
RESONANCE_SHIFT = 1.3
# The stiffness on an orbit near resonance, in mass × ω²: the excess of its mean, and its swing at
# twice the forcing. The first is the most unstable orbit between two folds; the others lie beside.
RESONANT_SPRINGS = ((0.0, 0.35), (0.5, 0.5), (-0.25, 0.25))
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
        self._resonance = self._find_resonance(campaign)
        #: The frequency of the motion that the controller has to tame.
        self.pace = self._resonance or self._corner()
        #: The command that moves the rig by one unit at that pace, with its sign.
        self.stiffness = model.stiffness(self.pace).real

    def stable(self) -> list[Scenario]:
        """The rig as it is, at the start and at the ends of the range of frequencies."""
        ends = [Scenario(self._mean, speed) for speed in set(self._speeds) - {1.0}]
        return [Scenario(self._model), *ends]

    def unstable(self, severity: float) -> list[Scenario]:
        """The rig once it is unstable. A severity of 1 is about as far as a branch goes."""
        speed = self._resonance
        model = self._mean if speed else self._model
        decay = -np.log(abs(np.linalg.eigvals(monodromy(model.response_terms))).max()) / math.tau
        growth = decay - NEGATIVE_DAMPING * self.pace * severity
        undamped = Scenario(model, speed or 1.0, growth=growth)
        if speed is None:
            static = model.stiffness(0).real
            springs = [(-static * (1 + past), 0.0) for past in (0, severity)]
        else:
            dynamic, nearby = (model.stiffness(1j * speed * near).real for near in (1, 1.01))
            inertia = (dynamic - nearby) / 0.02 * severity
            springs = [(inertia * mean - dynamic, inertia * by) for mean, by in RESONANT_SPRINGS]
        return [undamped, *(Scenario(model, speed or 1.0, *spring) for spring in springs)]

    def _find_resonance(self, campaign: Campaign) -> float | None:
        """The forcing frequency at which a resonance would fold; None if folds will be static."""
        if campaign.rig.winding or not (campaign.control.harmonics and _forced(campaign)):
            return None
        poles = np.linalg.eigvals(state_matrices(self._mean.response_terms, 1)[0])
        modes = np.abs(poles[poles.imag > 0])
        modes = modes[modes > SLOW_MODE * self._speeds[0]]
        if not modes.size:
            return None
        nearest = modes[np.argmin(abs(np.log(modes)))]
        return float(np.clip(RESONANCE_SHIFT * nearest, *self._speeds))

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
