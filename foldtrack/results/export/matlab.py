"""Writing a MAT-file of level 5, where everything is an element: a type, a size and padded data.

scipy's writer would gather the long columns of samples in memory. It also writes text as UTF-8 with
a length in letters, which Octave takes for a length in bytes. Here text is UTF-16, as in the files
of MATLAB and Octave themselves.
"""

import re
import shutil
import struct
from collections.abc import Mapping, Sequence
from typing import IO, Any

from numpy.typing import NDArray

from foldtrack.protocols.errors import InputError

_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16 = 1, 5, 6, 9, 14, 17
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 2, 4, 6
_NAME_LENGTH = 64
_LARGEST_VARIABLE = 2**31 - 1
#: A text, no subsystem's data, the format's version, and the mark of little-endian numbers.
HEADER = b"MATLAB 5.0 MAT-file, written by foldtrack".ljust(116) + bytes(8) + b"\x00\x01IM"


def _tag(kind: int, size: int) -> bytes:
    return struct.pack("<II", kind, size)


def _element(kind: int, data: bytes) -> bytes:
    return _tag(kind, len(data)) + data + bytes(-len(data) % 8)


def _array_header(array_class: int, shape: Sequence[int], name: str = "") -> bytes:
    return (
        _element(_UINT32, struct.pack("<II", array_class, 0))
        + _element(_INT32, struct.pack("<ii", *shape))
        + _element(_INT8, name.encode())
    )


def _field_name(column: str) -> bytes:
    """A plant's constant may have a name that MATLAB does not allow."""
    name = re.sub(r"[^A-Za-z0-9_]", lambda found: f"u{ord(found[0]):04x}", column)
    return name.encode()[: _NAME_LENGTH - 1].ljust(_NAME_LENGTH, b"\0")


def _struct_header(name: str, fields: Mapping[str, object]) -> bytes:
    return (
        _array_header(_STRUCT_CLASS, (1, 1), name)
        # MATLAB wants this element in its short form, with the size beside the type.
        + struct.pack("<Ii", 4 << 16 | _INT32, _NAME_LENGTH)
        + _element(_INT8, b"".join(map(_field_name, fields)))
    )


def _text(text: str) -> bytes:
    # Readers disagree on the length of a letter that takes two units, so it is spelt by its code.
    text = re.sub(r"[^\0-\ud7ff\ue000-\uffff]", lambda found: f"\\U{ord(found[0]):08x}", text)
    header = _array_header(_CHAR_CLASS, (int(bool(text)), len(text)))
    return _element(_MATRIX, header + _element(_UTF16, text.encode("utf-16-le")))


def _array(values: NDArray[Any]) -> bytes:
    """A vector becomes a column, also if it is empty, and text a cell array."""
    shape = (*values.shape, 1)[:2]
    if values.dtype.kind == "U":
        content = _array_header(_CELL_CLASS, shape) + b"".join(map(_text, values.ravel("F")))
    else:
        numbers = _element(_DOUBLE, values.astype("<f8").tobytes("F"))
        content = _array_header(_DOUBLE_CLASS, shape) + numbers
    return _element(_MATRIX, content)


def write_struct(file: IO[bytes], name: str, fields: Mapping[str, str | NDArray[Any]]) -> None:
    values = (_text(one) if isinstance(one, str) else _array(one) for one in fields.values())
    file.write(_element(_MATRIX, _struct_header(name, fields) + b"".join(values)))


def copy_struct(file: IO[bytes], name: str, columns: Mapping[str, IO[bytes]], rows: int) -> None:
    """Each of `columns` is a file of `rows` little-endian doubles."""
    head, column_head = _struct_header(name, columns), _array_header(_DOUBLE_CLASS, (rows, 1))
    column_size = len(column_head) + 8 + 8 * rows
    size = len(head) + len(columns) * (8 + column_size)
    if size > _LARGEST_VARIABLE:
        raise InputError(
            f"{rows:,} samples pass a MAT-file's limit of 2 GB in a variable; "
            "choose a shorter range with --samples, or --format npz"
        )
    file.write(_tag(_MATRIX, size) + head)
    for column in columns.values():
        file.write(_tag(_MATRIX, column_size) + column_head + _tag(_DOUBLE, 8 * rows))
        shutil.copyfileobj(column, file)
