"""Finding the toolbox's experiment in a MAT-file, or saying why it is not there."""

import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from foldtrack.methods.arrays import Array
from foldtrack.protocols.errors import InputError

Fields = dict[str, Any]

_HDF5 = b"\x89HDF\r\n\x1a\n"
# A header ends with the format's version and a byte-order mark.
_LEVEL_5 = (b"\x00\x01IM", b"\x01\x00MI")
_SAVE_AGAIN = "load it in MATLAB, and save it again with save('new.mat', 'exp', '-v7')"


def check_header(path: Path) -> None:
    try:
        with path.open("rb") as file:
            header = file.read(520)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if header.startswith((b"MATLAB 7.3", _HDF5)) or header[512:] == _HDF5:
        raise InputError(f"{path} is a MATLAB 7.3 (HDF5) file, which is not read; {_SAVE_AGAIN}")
    if header[124:128] in _LEVEL_5:
        return
    if not header:
        raise InputError(f"{path} is empty; copy it again from its source")
    if header.startswith(b"MATLAB"):
        raise damaged(path, "its header is broken")
    raise InputError(
        f"{path} is not a MAT-file of version 5 to 7; if MATLAB reads it, {_SAVE_AGAIN}"
    )


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged or truncated ({cause}); copy it again from its source")


def load_experiment(path: Path) -> tuple[Fields, list[Fields]]:
    """The struct `exp`, or the only other struct with a field `data`; and its points."""
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            variables = loadmat(file, simplify_cells=True)
    except Exception as error:  # scipy answers bad bytes with nearly every kind of exception
        raise damaged(path, str(error) or type(error).__name__) from None
    names = [name for name in variables if not name.startswith("__")]
    found = [name for name in names if "data" in fields(variables[name])]
    if "exp" in found:
        found = ["exp"]
    if len(found) != 1:
        raise InputError(
            f"{path} is not one record of the Bristol toolbox, which is a single struct `exp` "
            f"with a field `data`; its variables are: {listed(names)}"
        )
    experiment = variables[found[0]]
    data = experiment["data"]
    points = data if isinstance(data, list) else [data]
    if not any(map(fields, points)):
        raise InputError(f"{path} holds no points: {found[0]}.data is empty, or is not a struct")
    return experiment, [fields(point) for point in points]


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
