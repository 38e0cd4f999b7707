"""A run's points beside a fitted model: how far off it they are, and where it does not hold."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array, rms
from foldtrack.methods.identify.nonlinear_modes import FORCE, FREQUENCY, SIZE, NonlinearModes
from foldtrack.protocols.campaign import Campaign, is_hardware
from foldtrack.protocols.events import Point
from foldtrack.results.phases import response_phase
from foldtrack.sim.plants.modal import modes_of

#: The column that marks the points of a fitted model at which it does not hold.
OUTSIDE = "outside_model"


def objection(history: History) -> str:
    """Why a modal model can say nothing of this run; or nothing."""
    campaign = history.campaign
    if history.job != "import" and (campaign.rig.winding or not history.leg.kind.forced):
        return "its orbits are no forced oscillations"
    if campaign.continuation.period_multiple > 1:
        return "its orbits are subharmonic"
    if (name := campaign.continuation.parameter) not in ("amplitude", "frequency"):
        return f"it varies {name}, and the model knows only the forcing's amplitude and frequency"
    return ""


def _orbits(history: History, points: Sequence[Point]) -> Array:
    """With NaN for a phase that is not known."""
    rows = [(*p.parameters[:2], p.response_amplitude, response_phase(history, p)) for p in points]
    return np.array(rows, float).reshape(-1, 4)


@dataclass(frozen=True)
class Measured:
    """The points of a run that have a phase."""

    history: History
    points: list[Point]
    orbits: Array

    @classmethod
    def of(cls, history: History) -> "Measured":
        orbits = _orbits(history, history.points)
        known = np.flatnonzero(np.isfinite(orbits).all(axis=1))
        return cls(history, [history.points[index] for index in known], orbits[known])

    @property
    def resonant(self) -> bool:
        return self.history.leg.kind.resonant

    @property
    def box(self) -> Array:
        """The size of the run's diagram in each column of an orbit, and 0 where it was held."""
        force, size = self.orbits[:, [FORCE, SIZE]].max(axis=0)
        forces, width = np.ptp(self.orbits[:, [FORCE, FREQUENCY]], axis=0)
        if self.resonant:
            # A linear mode's backbone has no width, so it takes that of its resonance.
            damping = max(abs(point.damping_ratio or 0.0) for point in self.points)
            return np.array([force, max(width, 4 * damping * self.orbits[0, FREQUENCY]), size, 0])
        return np.array([force * (forces > force / 20), width, size, math.pi])

    def predicted(self, model: NonlinearModes) -> tuple[Array, Array]:
        """The model's nearest orbit to each point, and its distance as a share of the diagram."""
        found = model.nearest(self.orbits, box := self.box)
        return found, np.linalg.norm((found - self.orbits) / np.where(box, box, 1), axis=1)

    def misfit(self, model: NonlinearModes) -> float:
        return rms(self.predicted(model)[1])


def is_prediction(campaign: Campaign) -> bool:
    return bool(campaign.modes) and not is_hardware(campaign)


def doubts(history: History, points: Sequence[Point]) -> list[str]:
    """For each point of a fitted model, why the model does not hold there; or nothing."""
    if not (points and is_prediction(history.campaign)):
        return [""] * len(points)
    return modes_of(history.campaign).doubts(np.nan_to_num(_orbits(history, points)))


def prediction_warnings(history: History) -> Iterator[str]:
    for reason, count in Counter(filter(None, doubts(history, history.points))).items():
        yield f"the model does not hold at {count} of the points, as {reason}; {OUTSIDE} marks them"
