"""The tables of a survey, and how far it has come."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from foldtrack.logs.history import History
from foldtrack.methods.identify.modal import CHANGED, changes
from foldtrack.methods.legs.survey import LAST_TEST, planned
from foldtrack.methods.packing import unpack
from foldtrack.protocols.events import ModalTest, Stage, StageEnd
from foldtrack.results.tables import Row

_MODE_COLUMNS = (
    *("frequency", "frequency_error", "damping_ratio", "damping_error"),
    *("modal_mass", "modal_mass_error"),
)
_SHAPE, _SPECTRUM = ("shape", "shape_phase", "shape_error"), ("magnitude", "phase", "coherence")
# The periods of a leg, until one has shown how many they take on this rig.
_USUAL_PERIODS = 600


def sensors(history: History) -> list[str]:
    return ["response", *history.leg.setup.sensors]


def mode_columns(history: History) -> list[str]:
    shapes = (f"{name}_{part}" for name in sensors(history)[1:] for part in _SHAPE)
    return ["mode", *_MODE_COLUMNS, *shapes]


def mode_rows(history: History) -> Iterator[Row]:
    """A shape is a channel's motion over the response's. That of a dead channel is left empty."""
    for number, mode in enumerate(history.modal.modes if history.modal else (), 1):
        cells: list[float | None] = [number, *(getattr(mode, name) for name in _MODE_COLUMNS)]
        for weight, error in zip(mode.weights[1:], mode.errors[1:], strict=True):
            shape = weight / mode.weights[0]
            doubt = math.hypot(error, abs(shape) * mode.errors[0]) / abs(mode.weights[0])
            cells += [abs(shape), cmath.phase(shape), doubt] if weight else [None] * 3
        yield dict(zip(mode_columns(history), cells, strict=True))


def spectrum_columns(history: History) -> list[str]:
    return ["frequency", *(f"{name}_{part}" for name in sensors(history) for part in _SPECTRUM)]


def spectrum_rows(history: History) -> Iterator[Row]:
    columns = spectrum_columns(history)
    for line in unpack(history.modal.spectra if history.modal else b"").reshape(-1, len(columns)):
        real, imag, coherence = line[1:].reshape(3, -1)
        cells = np.column_stack([np.hypot(real, imag), np.arctan2(imag, real), coherence])
        yield dict(zip(columns, [float(line[0]), *cells.ravel().tolist()], strict=True))


def plan(history: History) -> list[Stage]:
    """The legs in their order, with those that have yet to begin."""
    stages = planned(history.campaign.survey, history.modal) if history.modal else []
    begun = [leg.stage for leg in history.legs.values() if leg.stage]
    by_name = {stage.name: stage for stage in (*stages, *begun)}
    return sorted(by_name.values(), key=lambda stage: (stage.mode, stage.level, stage.name))


def seconds_left(history: History) -> float | None:
    """Of rig time, if the other legs take as many periods as those so far. None if unknown."""
    if not (history.modal and history.campaign.survey.response_amplitude):
        return None
    legs, ended = history.legs, history.ended
    done = [legs[name].spent[0] for name in legs if name in ended]
    usual, left = np.mean(done or [_USUAL_PERIODS]), history.modal.seconds / 2
    for stage in plan(history):
        if stage.name not in ended:
            spent = legs[stage.name].spent[0] if stage.name in legs else 0
            left += max(usual - spent, usual / 10) / history.modal.modes[stage.mode - 1].frequency
    return float(left)


def changed(history: History) -> list[str] | None:
    """How the last test differs from the first; None before it has been made."""
    marks = [event for event in history.events if isinstance(event, Stage | StageEnd)]
    if not (history.modal and isinstance(marks[-1], StageEnd) and marks[-1].name == LAST_TEST):
        return None
    last = [event for event in history.events if isinstance(event, ModalTest)][-1]
    return changes(history.modal, last, CHANGED)
