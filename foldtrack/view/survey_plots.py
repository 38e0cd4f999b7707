"""The figure of a survey's broadband test."""

import numpy as np

from foldtrack.logs.history import History
from foldtrack.results.run import Run
from foldtrack.results.survey import sensors
from foldtrack.results.tables import column_units
from foldtrack.view.axes import on_one_turn
from foldtrack.view.groups import run_colours
from foldtrack.view.series import Plot, Series


def band_panels(history: History) -> list[Plot]:
    """Each sensor's frequency response and its coherence, with the modes on the response's."""
    run, units, names = Run(history), column_units(history), sensors(history)
    spectra, natural, colours = run.spectra, run.modes["frequency"], run_colours(len(names))
    x, per = spectra["frequency"], units.get("forcing_amplitude")
    key = [
        (f"{name} ({unit} per {per})" if unit and per else name, colour)
        for name, colour in zip(names, colours, strict=False)
        for unit in [units.get(f"{name}_amplitude")]
    ]
    panels: list[Plot] = []
    for part, unit in {"magnitude": " (dB)", "phase": " (rad)", "coherence": ""}.items():
        curves = [spectra[f"{name}_{part}"] for name in names]
        if part == "magnitude":  # a dead channel has none
            curves = [20 * np.log10(np.where(y > 0, y, np.nan)) for y in curves]
        elif part == "phase":
            curves = [*map(on_one_turn, curves)]
        series = [Series("spectrum", x, *own) for own in zip(curves, colours, strict=False)][::-1]
        if natural.size:
            series.append(Series("mode", natural, np.interp(natural, x, curves[0])))
        shown = series if x.size else []
        panels.append(Plot("frequency (Hz)", part + unit, shown, key, below=bool(panels)))
    return panels
