"""The figure that lays a fitted model's predictions over measured runs."""

from collections.abc import Sequence

import numpy as np

from foldtrack.logs.history import History
from foldtrack.methods.arrays import rms
from foldtrack.methods.identify.nonlinear_modes import FORCE, FREQUENCY, SIZE
from foldtrack.protocols.campaign import Campaign
from foldtrack.results.predictions import Measured, objection
from foldtrack.results.tables import column_units, diagram_columns
from foldtrack.sim.plants.modal import modes_of
from foldtrack.view.axes import common_label
from foldtrack.view.branches import bare_series
from foldtrack.view.groups import groups_of, panel, stack
from foldtrack.view.series import Plot, Series


def _comparable(history: History, model: Campaign) -> bool:
    """Whether it is a measurement of such orbits, in units that are not known to differ."""
    units = column_units(history)
    known = {"forcing_amplitude": model.drive.unit, "response_amplitude": model.response.unit}
    same = all(units.get(column, unit) == unit for column, unit in known.items() if unit)
    own = history.job == "reference" and history.campaign.modes == model.modes
    return same and not own and not objection(history)


def model_plots(
    histories: Sequence[History], labels: Sequence[str], model: Campaign | None
) -> dict[str, list[Plot]]:
    """A panel for each mode. Without a `model`, a prediction among the runs brings its own."""
    predictions = (h.campaign for h in histories if h.job == "reference" and h.campaign.modes)
    if not (model := model or next(predictions, None)):
        return {}
    modes, groups = modes_of(model), list(groups_of(histories, labels))
    panels: dict[tuple[int, str], Plot] = {}
    shown = []
    for place, history in enumerate(histories):
        if not (_comparable(history, model) and len((run := Measured.of(history)).points) > 1):
            continue
        shown += (own := [group for group in groups if group.run == place])
        found, distances = run.predicted(modes)
        own[0].label = f"misfit {rms(distances):.2%}, {own[0].label}"
        own[0].overlaid = True
        axes = diagram_columns(history)
        x, y = found[:, FORCE if axes[0] == "forcing_amplitude" else FREQUENCY], found[:, SIZE]
        outside = np.array(modes.doubts(found)) != ""
        breaks = np.flatnonzero(np.diff([point.lap for point in run.points])) + 1
        line = (np.insert(values, breaks, np.nan) for values in (x, y))
        series = [
            *(marks for marks in bare_series(own, axes) if marks.role != "line"),
            Series("predicted", next(line), next(line)),
            Series("outside", x[outside], y[outside]),
        ]
        mode = int(modes.leading(found)[y.argmax()])
        blank = panel([common_label(histories, column) for column in axes], [], [])
        panels.setdefault((mode, axes[0]), blank).series += [s for s in series if len(s.x)]
    ordered = [panels[key] for key in sorted(panels)]
    return {"model": [*stack(ordered[:1], shown), *ordered[1:]]} if panels else {}
