"""Writing a Universal File in ASCII: a header, the units, and a dataset 58 for each function.

`pyuff.get_structure_58` prints the meaning of every field.
"""

import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from foldtrack._version import __version__
from foldtrack.logs.history import History
from foldtrack.logs.replacing import replacing
from foldtrack.protocols.errors import InputError
from foldtrack.results.export.functions import (
    Function,
    band_functions,
    branch_functions,
    of_one_length,
    time_functions,
)
from foldtrack.results.export.samples import Span
from foldtrack.results.export.sensors import Sensor, data_type, field, sensors
from foldtrack.results.export.shapes import mode_datasets
from foldtrack.results.tables import column_units, presentation

_FUNCTION_TYPES = {"general": 0, "time": 1, "frequency response": 4, "coherence": 6}
_LABELS = {"rig_seconds": "rig time", "phase": "forcing phase", "mean": "mean response"}
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def _stamp(time: datetime) -> str:
    return f"{time:%d}-{_MONTHS[time.month - 1]}-{time:%y %H:%M:%S}"


def _header(history: History) -> Iterator[dict[str, Any]]:
    first = history.sessions[0]
    began, now = datetime.fromisoformat(first.time), datetime.now(UTC)
    times = {"db_created": began, "db_saved": began, "file_written": now}
    yield {
        "type": 151,
        "model_name": field(history.directory.resolve().name, 80),
        "description": field(history.campaign.name, 80),
        "db_app": field(f"foldtrack {first.version}", 80),
        "program": f"foldtrack {__version__}",
        **{
            f"{part}_{event}": text
            for event, time in times.items()
            for part, text in zip(("date", "time"), _stamp(time).split(), strict=True)
        },
    }
    factors = {"length": 1.0, "force": 1.0, "temp": 1.0, "temp_offset": 273.15}
    yield {"type": 164, "units_code": 1, "units_description": "SI: Meter (newton)", **factors}


def _axis(name: str, label: str, unit: str) -> dict[str, Any]:
    kind, length, force = data_type(unit)
    return {
        f"{name}_spec_data_type": kind,
        f"{name}_len_unit_exp": length,
        f"{name}_force_unit_exp": force,
        f"{name}_axis_lab": field(label, 20),
        f"{name}_axis_units_lab": field(unit, 20),
    }


def _place(end: str, sensor: Sensor) -> dict[str, Any]:
    place = {"ent_name": field(sensor.name, 10), "node": sensor.node, "dir": sensor.axis}
    return {f"{end}_{key}": value for key, value in place.items()}


def _values(function: Function) -> dict[str, Any]:
    x, y = function.x, function.y
    if function.kind != "time" and len(x) > 1:
        return {"abscissa_spacing": 0, "x": x, "data": y}
    # pyuff reads the step from two abscissas, even for one value.
    step = (x[-1] - x[0]) / max(len(x) - 1, 1)
    return {"abscissa_spacing": 1, "x": np.array([x[0], x[0] + step]), "data": y}


def _column(history: History, name: str) -> tuple[str, str]:
    """Its label and its unit."""
    labels = _LABELS | presentation(history).words
    if (multiple := history.campaign.continuation.period_multiple) > 1:
        labels["response_amplitude"] = f"amplitude at f/{multiple}"
    units = column_units(history) | {"phase": "rad"}
    return labels.get(name, name.replace("_", " ")), units.get(name, "")


def _function(history: History, function: Function) -> dict[str, Any]:
    first, known = history.sessions[0], sensors(history)
    sensor, forcing = known[function.sensor], known["forcing"]
    across, up = (_column(history, name) for name in (function.abscissa, function.ordinate))
    if function.ordinate == sensor.name:  # a channel may have the name of a column
        up = sensor.name.replace("_", " "), sensor.unit
    ratio = f" / {forcing.name}" if function.per else ""
    return {
        "type": 58,
        "binary": 0,
        "id1": field(f"{up[0]}{ratio} against {across[0]}", 80),
        "id2": field(history.campaign.name, 80),
        "id3": _stamp(datetime.fromisoformat(first.time)),
        "id4": field(f"foldtrack {first.version}, {history.job}", 80),
        "id5": field(function.part, 80),
        "func_type": _FUNCTION_TYPES[function.kind],
        **_place("rsp", sensor),
        **_place("ref", forcing),
        **_axis("abscissa", *across),
        **_axis("ordinate", *up),
        **_axis("orddenom", *_column(history, function.per)),
        **_axis("z_axis", *_column(history, "forcing_amplitude" if function.level else "")),
        "z_axis_value": function.level or 0.0,
        **_values(function),
    }


def _datasets(history: History, span: Span | None) -> Iterator[dict[str, Any]]:
    """Adds to the history's problems what a reader will miss."""
    yield from mode_datasets(history)
    functions = of_one_length([*band_functions(history), *branch_functions(history)])
    yield from (_function(history, function) for function in functions)
    lengths = set()
    for function in time_functions(history, span) if span else ():
        lengths.add(len(function.x))
        yield _function(history, function)
    if len(lengths) > 1:
        history.problems.append(
            "the time records differ in length, so sdynpy's from_uff cannot join them; "
            "for that, give --samples a span at one frequency and without gaps"
        )


def _encoded(dataset: dict[str, Any], scratch: Path) -> bytes:
    """pyuff reads its whole file again after each dataset, so each gets a file to itself."""
    import pyuff

    scratch.unlink(missing_ok=True)
    try:
        pyuff.UFF(str(scratch)).write_sets(dataset, mode="add")
    except Exception as error:
        # It hides a full disk behind a bare Exception.
        if isinstance(error.__context__, OSError):
            raise error.__context__ from None
        raise
    return scratch.read_bytes()


def write_universal(history: History, path: Path, span: Span | None) -> None:
    """A survey's legs get files of their own, as they are far shorter than its spectra."""
    for name, leg in history.legs.items():
        if leg.points:
            _write(leg, path.with_stem(f"{path.stem}-{name}"), None)
    _write(history, path, span)
    if not history.units.get("response"):
        history.problems.append("the response has no unit; give one, as --set response.unit=mm")


def _write(history: History, path: Path, span: Span | None) -> None:
    with (
        tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as beside,
        replacing(path) as scratch,
        scratch.open("wb") as file,
    ):
        single, number = Path(beside) / "dataset.uff", 0
        file.writelines(_encoded(dataset, single) for dataset in _header(history))
        for number, dataset in enumerate(_datasets(history, span), 1):
            file.write(_encoded(dataset | {"func_id": number}, single))
        if not number:
            raise InputError(
                f"{history.directory} has no points, and a Universal File cannot be empty; "
                "add --samples, or choose another --format"
            )
