"""Appending a struct of long columns to a MAT-file, which scipy would first gather in memory.

In a MAT-file of level 5, everything is an element: a type, a size, and data padded to 8 bytes.
"""

import shutil
import struct
from collections.abc import Mapping
from typing import IO

from foldtrack.protocols.errors import InputError

_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX = 1, 5, 6, 9, 14
_STRUCT_CLASS, _DOUBLE_CLASS = 2, 6
_NAME_LENGTH = 32
_LARGEST_VARIABLE = 2**31 - 1


def _tag(kind: int, size: int) -> bytes:
    return struct.pack("=II", kind, size)


def _element(kind: int, data: bytes) -> bytes:
    return _tag(kind, len(data)) + data + bytes(-len(data) % 8)


def _array_header(array_class: int, rows: int, name: str) -> bytes:
    return (
        _element(_UINT32, struct.pack("=II", array_class, 0))
        + _element(_INT32, struct.pack("=ii", rows, 1))
        + _element(_INT8, name.encode())
    )


def append_struct(file: IO[bytes], name: str, columns: Mapping[str, IO[bytes]], rows: int) -> None:
    """Each of `columns` is a file of `rows` doubles, in this machine's byte order."""
    head = (
        _array_header(_STRUCT_CLASS, 1, name)
        # MATLAB wants this element in its short form, with the size beside the type.
        + struct.pack("=Ii", 4 << 16 | _INT32, _NAME_LENGTH)
        + _element(_INT8, b"".join(key.encode().ljust(_NAME_LENGTH, b"\0") for key in columns))
    )
    column_size = len(_array_header(_DOUBLE_CLASS, 0, "")) + 8 + 8 * rows
    size = len(head) + len(columns) * (8 + column_size)
    if size > _LARGEST_VARIABLE:
        raise InputError(
            f"{rows:,} samples pass a MAT-file's limit of 2 GB in a variable; "
            "choose a shorter range with --samples, or --format npz"
        )
    file.write(_tag(_MATRIX, size) + head)
    for column in columns.values():
        file.write(_tag(_MATRIX, column_size) + _array_header(_DOUBLE_CLASS, rows, ""))
        file.write(_tag(_DOUBLE, 8 * rows))
        shutil.copyfileobj(column, file)
