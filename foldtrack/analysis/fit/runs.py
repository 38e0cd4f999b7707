"""The runs that a model is fitted to, which must be of one rig."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from foldtrack.logs.directory import TWIN_NAME
from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array
from foldtrack.methods.identify.nonlinear_modes import FORCE, FREQUENCY, SIZE
from foldtrack.protocols.campaign import is_hardware
from foldtrack.protocols.errors import InputError
from foldtrack.results.predictions import Measured, objection
from foldtrack.results.tables import column_units
from foldtrack.view.catalog import Catalog
from foldtrack.wiring.earlier_run import differences

#: In a run that counts, and in all the runs of a mode.
FEWEST_IN_A_RUN, FEWEST_IN_A_MODE = 3, 8


def _branches(catalog: Catalog) -> dict[Path, tuple[str, History]]:
    """Each once, with its label. A twin is no measurement."""
    found: dict[Path, tuple[str, History]] = {}
    for entry in catalog.entries:
        twin = entry.directory.name == TWIN_NAME and entry.directory not in catalog.roots
        if entry.history and not twin:
            prefix = f"{entry.label}/" * (len(catalog.roots) > 1)
            legs = {prefix + name: leg for name, leg in entry.history.legs.items()}
            for label, history in (legs or {entry.label: entry.history}).items():
                found.setdefault(history.directory.resolve(), (label, history))
    return found


def read_runs(directories: Sequence[Path]) -> tuple[dict[str, Measured], list[str]]:
    """The runs by their labels, and warnings. A survey or a batch stands for those in it."""
    catalog = Catalog(directories)
    runs, warnings = {}, catalog.problems()
    for label, history in _branches(catalog).values():
        if reason := objection(history):
            raise InputError(f"{label} cannot be fitted, as {reason}; leave it out")
        if len((run := Measured.of(history)).points) >= FEWEST_IN_A_RUN:
            runs[label] = run
        else:
            warnings.append(f"{label} is left out: it has {len(run.points)} usable points")
    if (count := sum(len(run.points) for run in runs.values())) < FEWEST_IN_A_MODE:
        raise InputError(
            f"there are too few points to fit: {count} count, and a mode needs {FEWEST_IN_A_MODE}. "
            f"A point needs a forcing and a phase, and a run {FEWEST_IN_A_RUN} such points"
        )
    (first, model), *others = runs.items()
    for label, run in others:
        for difference in _differences(run.history, model.history):
            raise InputError(
                f"{label} is not of the same rig as {first}: {difference}; fit them apart"
            )
    return runs, warnings


def _differences(one: History, other: History) -> Iterator[str]:
    for column in ("forcing_amplitude", "response_amplitude"):
        own, wanted = (column_units(run).get(column, "") for run in (one, other))
        if own != wanted:
            yield f'the unit of its {column} is "{own}", not "{wanted}"'
    kinds = [
        "hardware" if run.job == "import" or is_hardware(run.campaign) else "a simulation"
        for run in (one, other)
    ]
    if kinds[0] != kinds[1]:
        yield f"it comes from {kinds[0]}, not {kinds[1]}"
    for difference in differences(one.campaign, other.campaign, model=True):
        yield difference.replace("and this campaign's is", "not")


def errors(run: Measured) -> Array:
    """The standard error of each column of the orbits. One that is not known is 0."""
    settings, space = run.history.campaign.continuation, run.history.leg.space
    across = np.array([point.distance_error for point in run.points])
    found = np.zeros_like(run.orbits)
    found[:, SIZE] = across * settings.response_scale
    found[:, SIZE + 1] = found[:, SIZE] / run.orbits[:, SIZE]
    if run.resonant:
        found[:, FORCE] = [point.parameter_error or 0.0 for point in run.points]
        found[:, FREQUENCY] = [point.frequency_error or 0.0 for point in run.points]
    else:
        found[:, space.slots[0]] = across * space.parameter_scales[0]
    return found


def probed_order(runs: Sequence[Measured]) -> int | None:
    """The sensor's order n: a survey's, or that in a backbone's ζ = F·ωⁿ⁻²/(2·M·|X|)."""
    for run in runs:
        if run.history.survey and (test := run.history.survey.modal):
            return test.order
        if run.resonant and (mass := run.points[-1].modal_mass):
            force, frequency, size, _ = run.orbits[-1]
            rest = abs(2 * mass * size * (run.points[-1].damping_ratio or 0.0) / force)
            return int(np.argmin(abs((2 * np.pi * frequency) ** np.arange(-2.0, 1) / rest - 1)))
    return None
