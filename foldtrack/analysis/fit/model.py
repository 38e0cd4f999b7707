"""Fitting a model to runs, and finding out how well and where it holds."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from foldtrack.analysis.fit.first_guess import first_guess
from foldtrack.analysis.fit.model_file import model_path, model_text, shapes
from foldtrack.analysis.fit.regression import Regression
from foldtrack.analysis.fit.runs import FEWEST_IN_A_MODE, errors, probed_order, read_runs
from foldtrack.campaigns.load import load_text
from foldtrack.methods.arrays import rms
from foldtrack.methods.identify.nonlinear_modes import FREQUENCY, NonlinearMode, NonlinearModes
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError
from foldtrack.results.files import write_text
from foldtrack.results.predictions import Measured
from foldtrack.results.run import Source, directories_of

# The most fits that leave runs out. It shares no factor with a survey's usual legs or modes.
_FOLDS = 5
# Shares of a run's diagram: the miss of a point that the model does not explain, if that is also so
# many standard errors; and the typical miss of a run that cannot belong with the others.
_UNEXPLAINED, _CLEAR, _FOREIGN = 0.03, 4.0, 0.1
# The factor by which a mode's band reaches beyond its measured frequencies.
_WIDER = 1.1


@dataclass(frozen=True)
class Fit:
    """A fitted model. Misfits are rms shares of a run's diagram, by the run's name."""

    campaign: Campaign
    misfits: dict[str, float]
    #: Under a model that was fitted without the run. NaN where the other runs make none for it.
    unused_misfits: dict[str, float]
    warnings: list[str]


def _missed(run: Measured, model: NonlinearModes) -> NDArray[np.bool_]:
    noise = np.linalg.norm(errors(run) / np.where(run.box, run.box, np.inf), axis=1)
    return np.asarray(run.predicted(model)[1] > np.maximum(_UNEXPLAINED, _CLEAR * noise))


def _fitted(
    runs: Sequence[Measured], order: int, mass: float | None, rigid: bool = False
) -> NonlinearModes:
    model = Regression(runs, first_guess(runs, order, mass), order, rigid).solve()
    orbits = np.vstack([run.orbits for run in runs])
    leading = model.leading(orbits)
    sizes, modes = abs(model.motions(orbits, leading)), []
    missed = np.concatenate([_missed(run, model) for run in runs])
    for index, mode in enumerate(model.modes):
        own, table = leading == index, mode.table
        met, reached = orbits[own, FREQUENCY], sizes[index, own]
        if not own.any():  # it is known from a broadband test alone
            met, reached = np.array(table.frequency), np.array(table.amplitude)
        off = sizes[index, own & missed]
        table = msgspec.structs.replace(
            table,
            measured=(reached.min(), reached.max()),
            band=(met.min() / _WIDER, met.max() * _WIDER),
            unexplained=(off.min(), off.max()) if len(off) > 1 else None,
        )
        modes.append(NonlinearMode(table))
    return replace(model, modes=modes)


def _likeliest_order(runs: Sequence[Measured], mass: float | None) -> int:
    """The sensor under which modes of fixed shape fit best.

    Near resonance one kind can pass for another, so a lag or a negative mass counts against it.
    """
    scores, refusals = {}, []
    for order in range(3):
        try:
            model = _fitted(runs, order, mass, rigid=True)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        first = model.modes[0].table
        turn = abs(np.angle(first.mass[0] * np.exp(1j * first.lag))) / math.pi
        scores[order] = (1 + turn) * rms(np.array([run.misfit(model) for run in runs]))
    if not scores:
        raise refusals[0]
    return min(scores, key=scores.__getitem__)


def _unused_misfits(
    runs: Mapping[str, Measured], whole: NonlinearModes, mass: float | None
) -> dict[str, float]:
    """Each from a fit that starts afresh, over the points within what that has seen."""
    misfits = dict.fromkeys(runs, math.nan)
    for fold in range(min(len(runs), _FOLDS) if len(runs) > 1 else 0):
        unused = list(runs)[fold::_FOLDS]
        with suppress(InputError):
            model = _fitted([runs[name] for name in runs if name not in unused], whole.order, mass)
            for name in unused:
                held = np.array(model.doubts(runs[name].orbits)) == ""
                if held.sum() >= FEWEST_IN_A_MODE:
                    misfits[name] = rms(runs[name].predicted(model)[1][held])
    return misfits


def _unexplained(model: NonlinearModes) -> Iterator[str]:
    for number, mode in enumerate(model.modes, 1):
        if span := mode.table.unexplained:
            sizes = np.array(span) * mode.at(np.array(span))[0] ** model.order
            yield (
                f"the model misses points of mode {number} by over {_UNEXPLAINED:.0%}, at response "
                f"amplitudes from {sizes[0]:.3g} to {sizes[1]:.3g}. Modes may interact there, or "
                "the rig changed between the runs. Predictions there are marked"
            )


def fit(
    directories: Source | Sequence[Source],
    out: str | os.PathLike[str] | None = None,
    *,
    modal_mass: float | None = None,
) -> Fit:
    """Fit nonlinear modes to a survey, or to backbones and responses of one rig.

    The model is written to the campaign file `out`, if that is given. `modal_mass` is for runs of
    one mode that do not show it, and is taken for that of a displacement unless a probe says
    otherwise. Raises `InputError` for runs that make no model.
    """
    if modal_mass is not None and not 1e-30 < abs(modal_mass) < 1e30:
        raise InputError(f"the modal mass is {modal_mass}; it must be a number other than 0")
    path = None if out is None else model_path(Path(out))
    runs, warnings = read_runs(directories_of(directories))
    measured = list(runs.values())
    if (order := probed_order(measured)) is None:
        order = 0 if modal_mass else _likeliest_order(measured, None)
    model = _fitted(measured, order, modal_mass)
    for name, run in runs.items():
        if not (typical := np.median(run.predicted(model)[1])) < _FOREIGN:
            raise InputError(
                f"the model misses {name} by {typical:.0%} of its diagram. It may be of another "
                "rig, or of a motion that no single modes explain; leave it out, or fit it apart"
            )
    model, unfollowed = shapes(model, measured)
    warnings += [*_unexplained(model), *unfollowed]
    misfits = {name: run.misfit(model) for name, run in runs.items()}
    unused = _unused_misfits(runs, model, modal_mass)
    text = model_text(model, measured, misfits, unused, warnings)
    campaign = load_text(text, "the fitted model")
    if path:
        write_text(path, text)
    return Fit(campaign, misfits, unused, warnings)
