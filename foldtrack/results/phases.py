"""The phase φ of the response's fundamental, A·cos(ωt + φ), where ωt is the forcing phase.

An orbit of m forcing periods has the fundamental A·cos(ωt/m + φ). Any of those periods may count as
its first, so φ is defined up to 2π/m.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.fourier import project
from foldtrack.protocols.campaign import parameter_names
from foldtrack.protocols.events import Bifurcation, Point

# Standard errors by which an amplitude must stand out.
_CLEAR = 3.0
# No computed orbit is better than this, in scales.
_SHOOTING_ERROR = 1e-10
# A stored waveform is rounded to this share of its size.
_FLOAT32 = 2.0**-23
# A branch is put on the turn that brings its middle nearest to this. That keeps clear of the middle
# of one resonance, which is ∓π/2 by the sign of the drive, and of two, which is −π.
_CENTRE = -math.pi / 4
# Points of each run that are compared to find its turn.
_COMPARED = 200


def _place_before(history: History, found: Bifurcation) -> int:
    """Of the point before it, or of the next one where the journal has lost that."""
    place = bisect_left(history.points, found.after, key=lambda point: point.number)
    return min(place, len(history.points) - 1)


def _error(history: History, orbit: Point | Bifurcation) -> float:
    """In units of the response. A bifurcation is as good as the point before it."""
    if isinstance(orbit, Bifurcation):
        near = history.points and history.points[_place_before(history, orbit)]
        return _error(history, near) if near else 0.0
    computed = history.job == "reference"
    error = max(orbit.residual, _SHOOTING_ERROR) if computed else orbit.distance_error
    return error * history.campaign.continuation.response_scale


def response_phase(history: History, orbit: Point | Bifurcation) -> float | None:
    """In (−π, π]; None without forcing, or without a known oscillation."""
    if not orbit.parameters[0]:
        return None
    error = _error(history, orbit)
    if len(orbit.coefficients) >= 3:
        cosine, sine = orbit.coefficients[1:3]
    elif isinstance(orbit, Point) and len(waveform := unpack(orbit.response)) >= 3:
        mean, cosine, sine = project(waveform, 1).tolist()
        error = max(error, _FLOAT32 * abs(mean))
    else:
        return None
    if not math.hypot(cosine, sine) > _CLEAR * error:
        return None
    drive = orbit.forcing_phase if isinstance(orbit, Point) else 0.0
    phase = math.remainder(math.atan2(-sine, cosine) - drive, math.tau)
    return math.pi if phase == -math.pi else phase + 0.0  # never −0


def _whole_turns(angle: float, multiple: int = 1) -> float:
    """Of the forcing, in the phase of an orbit of `multiple` periods."""
    turn = math.tau / multiple
    return turn * round(angle / turn)


def _unwrapped(history: History) -> Array:
    """Each point's phase, continuous along the branch, and NaN where it has none."""
    phases = np.array([response_phase(history, point) for point in history.points], dtype=float)
    known = np.isfinite(phases)
    if known.any():
        along = np.unwrap(phases[known])
        phases[known] = along - _whole_turns((along.min() + along.max()) / 2 - _CENTRE)
    return phases


def _outline(history: History, phases: Array) -> Array:
    """Rows of parameter, amplitude and phase, for some of the points that have a phase."""
    slot = parameter_names(history.campaign).index(history.campaign.continuation.parameter)
    known = np.flatnonzero(np.isfinite(phases))
    rows = [
        (history.points[i].parameters[slot], history.points[i].response_amplitude, phases[i])
        for i in known[:: len(known) // _COMPARED + 1]
    ]
    return np.reshape(rows, (-1, 3))


def _lead(outline: Array, model: Array) -> float:
    """How far a run's phase is ahead of another's, where the two are closest on the diagram."""
    box = np.ptp(np.vstack([outline, model])[:, :2], axis=0)
    apart = np.linalg.norm((outline[:, None, :2] - model[:, :2]) / np.where(box, box, 1), axis=2)
    leads = outline[:, 2] - model[apart.argmin(axis=1), 2]
    return float(np.median(leads[apart.min(axis=1).argsort()[: len(leads) // 4 + 1]]))


def unwrapped_phases(histories: Sequence[History]) -> dict[int, float]:
    """The known phases of points and bifurcations by their `id`, on the first run's turn."""
    found: dict[int, float] = {}
    model = None
    for history in histories:
        phases, multiple = _unwrapped(history), history.campaign.continuation.period_multiple
        known = np.flatnonzero(np.isfinite(phases))
        if not known.size:
            continue
        outline = _outline(history, phases)
        if model is None:
            model = outline
        else:
            phases -= _whole_turns(_lead(outline, model), multiple)
        found |= {id(history.points[place]): float(phases[place]) for place in known}
        for bifurcation in history.bifurcations:
            if (phase := response_phase(history, bifurcation)) is not None:
                place = min(bisect_left(known, _place_before(history, bifurcation)), len(known) - 1)
                lead = phases[known[place]] - phase
                found[id(bifurcation)] = phase + _whole_turns(lead, multiple)
    return found
