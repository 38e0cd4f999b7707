"""Finding the toolbox's experiment in a MAT-file, or saying why it is not there."""

import warnings
from collections.abc import Iterable
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat
from scipy.io import loadmat

from foldtrack.methods.arrays import Array
from foldtrack.protocols.errors import InputError

Fields = dict[str, Any]

# A header ends with the format's version and a byte-order mark.
_LEVEL_5 = (b"\x00\x01IM", b"\x01\x00MI")
_VERSION_7_3 = (b"\x00\x02IM", b"\x02\x00MI")
_SAVE_AGAIN = "save it again with save('new.mat', 'exp', '-v7')"


def check_header(path: Path) -> bool:
    """Whether the file is of version 7.3, which is HDF5 behind the header, and not of level 5."""
    try:
        with path.open("rb") as file:
            header = file.read(128)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if header[124:] in _LEVEL_5 + _VERSION_7_3:
        return header[124:] in _VERSION_7_3
    if not header:
        raise InputError(f"{path} is empty; copy it again from its source")
    if header.startswith(b"MATLAB"):
        raise damaged(path, "its header is broken")
    raise InputError(
        f"{path} is not a MAT-file of version 5 to 7.3; if MATLAB or Octave reads it, {_SAVE_AGAIN}"
    )


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged or truncated ({cause}); copy it again from its source")


def load_experiment(path: Path) -> tuple[Fields, list[Fields]]:
    """The struct `exp`, or the only other struct with a field `data`; and its points."""
    is_hdf5 = check_header(path)
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            variables = _read_hdf5(path) if is_hdf5 else loadmat(file, simplify_cells=True)
    except MemoryError:
        raise InputError(
            f"{path} is damaged, or too large for this memory; save its points in parts"
        ) from None
    except Exception as error:  # the readers answer bad bytes with nearly every kind of exception
        raise damaged(path, str(error) or type(error).__name__) from None
    names = [name for name in variables if not name.startswith(("__", "#"))]
    found = [name for name in names if "data" in fields(variables[name])]
    if "exp" in found:
        found = ["exp"]
    if len(found) != 1:
        raise InputError(
            f"{path} is not one record of the Bristol toolbox, which is a single struct `exp` "
            f"with a field `data`; its variables are: {listed(names)}"
        )
    experiment = variables[found[0]]
    data = _entries(experiment["data"]) if is_hdf5 else experiment["data"]
    points = data if isinstance(data, list) else [data]
    if not any(map(fields, points)):
        raise InputError(f"{path} holds no points: {found[0]}.data is empty, or is not a struct")
    return experiment, [fields(point) for point in points]


def _read_hdf5(path: Path) -> Fields:
    """Only `exp` if that will do, as the rest of a saved workspace may be large or unreadable."""
    variables: Fields = read_mat(path, ["exp"])
    return variables if "data" in fields(variables.get("exp")) else read_mat(path)


def _entries(data: object) -> object:
    """pymatreader gives an array of structs as one struct, with a list in each field."""
    columns = fields(data)
    if not columns or not all(isinstance(column, list) for column in columns.values()):
        return data
    return [dict(zip(columns, row, strict=True)) for row in zip_longest(*columns.values())]


def listed(names: Iterable[str]) -> str:
    """Names from a file, fit for a terminal."""
    return ", ".join(ascii(name)[1:-1] for name in islice(names, 24)) or "none"


def fields(value: object) -> Fields:
    """A struct's fields; none for anything else."""
    return value if isinstance(value, dict) else {}


def numbers(struct: Fields, name: str) -> Array | None:
    """A field as a vector; None if it is missing or empty. Anything else is a ValueError."""
    values = np.atleast_1d(struct.get(name, []))
    if not values.size:
        return None
    if values.dtype.kind not in "fiub" or values.ndim > 1:
        raise ValueError(f"`{name}` is not a vector of real numbers")
    # Waveforms are kept as float32.
    if not np.all(np.abs(values) <= np.float32(1e30)):
        raise ValueError(f"`{name}` holds NaN or infinite values")
    return values.astype(float)


def number(struct: Fields, name: str) -> float | None:
    values = numbers(struct, name)
    return None if values is None else float(values[0])
