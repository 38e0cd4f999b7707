"""Writing a Universal File: an ASCII dataset 58, "function at nodal DOF", for each function.

`pyuff.get_structure_58` prints the meaning of every field.
"""

import tempfile
import unicodedata
from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from foldtrack.logs.history import History
from foldtrack.logs.replacing import replacing
from foldtrack.protocols.errors import InputError
from foldtrack.results.export.contents import units
from foldtrack.results.export.functions import Function, branch_functions, time_functions
from foldtrack.results.export.samples import Span
from foldtrack.results.tables import presentation

_FUNCTION_TYPES = {"general": 0, "time": 1, "frequency response": 4}
# By unit: the specific data type, and its exponents of length and force. A reader takes a typed
# value to be in SI units, so one in millimetres stays of unknown type, with its unit as a label.
_DATA_TYPES = {
    "m": (8, 1, 0),
    "m/s": (11, 1, 0),
    "m/s^2": (12, 1, 0),
    "m/s2": (12, 1, 0),
    "N": (13, 0, 1),
    "Pa": (15, -2, 1),
    "s": (17, 0, 0),
    "Hz": (18, 0, 0),
}
_TRANSLATIONS = (8, 11, 12, 13)
_SCALAR, _ALONG_X = 0, 1
_SPELT = str.maketrans(
    {"²": "^2", "³": "^3", "µ": "u", "μ": "u", "·": "*", "°": "deg", "Ω": "Ohm", "−": "-"}
)
_LABELS = {"rig_seconds": "rig time", "phase": "forcing phase", "mean": "mean response"}
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def _field(text: str, width: int) -> str:
    """One line of ASCII, never blank. It has no run of spaces, so it cannot pass for "    -1"."""
    letters = unicodedata.normalize("NFKD", " ".join(text.split()).translate(_SPELT))
    plain = "".join(c if " " <= c <= "~" else "?" for c in letters if not unicodedata.combining(c))
    return " ".join(plain.split())[:width] or "NONE"


def _labels(history: History) -> dict[str, str]:
    """Where they are not the words of the column's name."""
    if words := presentation(history).words:
        return _LABELS | words
    if (multiple := history.campaign.continuation.period_multiple) > 1:
        return _LABELS | {"response_amplitude": f"amplitude at f/{multiple}"}
    return _LABELS


def _label(column: str, labels: Mapping[str, str]) -> str:
    return labels.get(column, column.replace("_", " "))


def _data_type(unit: str) -> tuple[int, int, int]:
    return _DATA_TYPES.get(_field(unit, 20), (0, 0, 0))


def _axis(
    name: str, column: str, known: Mapping[str, str], labels: Mapping[str, str]
) -> dict[str, Any]:
    """An empty `column` is an axis that is not used."""
    unit = known.get(column, "")
    kind, length, force = _data_type(unit)
    return {
        f"{name}_spec_data_type": kind,
        f"{name}_len_unit_exp": length,
        f"{name}_force_unit_exp": force,
        f"{name}_axis_lab": _field(_label(column, labels), 20),
        f"{name}_axis_units_lab": _field(unit, 20),
    }


def _place(end: str, name: str, node: int, unit: str) -> dict[str, Any]:
    """A campaign has no geometry, so each sensor is a node of its own, and points along x."""
    direction = _ALONG_X if _data_type(unit)[0] in _TRANSLATIONS else _SCALAR
    return {f"{end}_ent_name": _field(name, 10), f"{end}_node": node, f"{end}_dir": direction}


def _values(function: Function) -> dict[str, Any]:
    x, y = function.x, function.y
    if function.kind != "time":
        # The format gives an abscissa six digits, and it must rise in those.
        x, firsts = np.unique([float(f"{value:.5e}") for value in x], return_index=True)
        y = y[firsts]
        if len(x) > 1:
            return {"abscissa_spacing": 0, "x": x, "data": y}
    # pyuff reads the step from two abscissas, even for one value.
    step = (x[-1] - x[0]) / max(len(x) - 1, 1)
    return {"abscissa_spacing": 1, "x": np.array([x[0], x[0] + step]), "data": y}


def _datasets(history: History, span: Span | None) -> Iterator[dict[str, Any]]:
    campaign, first, known = history.campaign, history.sessions[0], units(history)
    # The command is where the drive is, which is the forcing unless a channel measures that.
    nodes = ["response", *campaign.channels, "command"]
    source = campaign.forcing.measured_by
    forcing = source or "forcing", nodes.index(source or "command") + 1
    started, labels = datetime.fromisoformat(first.time), _labels(history)
    functions = chain(branch_functions(history), time_functions(history, span) if span else ())
    for number, function in enumerate(functions, 1):
        sensor = function.sensor
        ratio = f" / {forcing[0]}" if function.per else ""
        up, across = (_label(column, labels) for column in (function.ordinate, function.abscissa))
        title = f"{up}{ratio} against {across}"
        yield {
            "type": 58,
            "binary": 0,
            "id1": _field(title, 80),
            "id2": _field(campaign.name, 80),
            "id3": f"{started:%d}-{_MONTHS[started.month - 1]}-{started:%y %H:%M:%S}",
            "id4": _field(f"foldtrack {first.version}, {history.job}", 80),
            "id5": _field(function.part, 80),
            "func_type": _FUNCTION_TYPES[function.kind],
            "func_id": number,
            **_place("rsp", sensor, nodes.index(sensor) + 1, known.get(sensor, "")),
            **_place("ref", *forcing, known.get("forcing_amplitude", "")),
            **_axis("abscissa", function.abscissa, known, labels),
            **_axis("ordinate", function.ordinate, known, labels),
            **_axis("orddenom", function.per, known, labels),
            **_axis("z_axis", "forcing_amplitude" if function.level else "", known, labels),
            "z_axis_value": function.level or 0.0,
            **_values(function),
        }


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
    with (
        tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as beside,
        replacing(path) as scratch,
        scratch.open("wb") as file,
    ):
        for dataset in _datasets(history, span):
            file.write(_encoded(dataset, Path(beside) / "dataset.uff"))
        if not file.tell():
            raise InputError(
                f"{history.directory} has no points, and a Universal File cannot be empty; "
                "add --samples, or choose another --format"
            )
