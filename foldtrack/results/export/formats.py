"""Writing an export. Raw samples come first, as reading them may bring damage to light."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from foldtrack.logs.history import History
from foldtrack.logs.replacing import replacing
from foldtrack.protocols.errors import InputError
from foldtrack.results.export import matlab
from foldtrack.results.export.contents import Columns, about, tables, units
from foldtrack.results.export.samples import Span, sample_blocks, sample_columns
from foldtrack.results.export.universal import write_universal
from foldtrack.results.files import output_directory, output_file, write_csv
from foldtrack.results.tables import Row

_ROWS_AT_ONCE = 4096
#: The format that each ending of a file's name stands for.
SUFFIXES = {".csv": "csv", ".mat": "mat", ".npz": "npz", ".uff": "uff", ".unv": "uff"}


def _plain(value: float | str) -> float | str | None:
    if isinstance(value, str):
        return value
    return None if value != value else int(value) if value.is_integer() else value


def _rows(blocks: Iterable[Columns]) -> Iterator[Row]:
    for block in blocks:
        columns = [values.ravel() for values in block.values()]
        for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
            cells = (map(_plain, each[start : start + _ROWS_AT_ONCE].tolist()) for each in columns)
            yield from (dict(zip(block, row, strict=True)) for row in zip(*cells, strict=True))


def _write_csv(history: History, directory: Path, span: Span | None) -> None:
    if span:
        write_csv(
            directory / "samples.csv", sample_columns(history), _rows(sample_blocks(history, span))
        )
    for name, table in tables(history).items():
        write_csv(directory / f"{name}.csv", list(table), _rows([table]))
    for name, columns, pairs in (
        ("units", ("column", "unit"), units(history)),
        ("about", ("key", "value"), about(history)),
    ):
        rows = (dict(zip(columns, pair, strict=True)) for pair in pairs.items())
        write_csv(directory / f"{name}.csv", columns, rows)


@contextmanager
def _spooled(
    history: History, span: Span | None, beside: Path
) -> Iterator[tuple[dict[str, IO[bytes]], int]]:
    """Each column of the samples in a scratch file, and their length, which headers need first."""
    with ExitStack() as stack:
        # Beside the export, because the temporary directory may be held in memory.
        files: dict[str, IO[bytes]] = {
            name: stack.enter_context(tempfile.TemporaryFile(dir=beside.parent))
            for name in (sample_columns(history) if span else ())
        }
        rows = 0
        for block in sample_blocks(history, span) if span else ():
            rows += len(block["count"])
            for name, values in block.items():
                files[name].write(values.astype("<f8", copy=False).tobytes())
        for file in files.values():
            file.seek(0)
        yield files, rows


def _groups(history: History) -> dict[str, dict[str, Any]]:
    return {**tables(history), "units": units(history), "about": about(history)}


def _write_npz(history: History, path: Path, span: Span | None) -> None:
    with (
        _spooled(history, span, path) as (columns, rows),
        replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w") as archive,
    ):
        for group, members in _groups(history).items():
            for name, values in members.items():
                with archive.open(f"{group}.{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values, allow_pickle=False)
        header = {"descr": "<f8", "fortran_order": False, "shape": (rows,)}
        for name, column in columns.items():
            with archive.open(f"samples.{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                shutil.copyfileobj(column, member)


def _write_mat(history: History, path: Path, span: Span | None) -> None:
    with (
        _spooled(history, span, path) as (columns, rows),
        replacing(path) as scratch,
        scratch.open("wb") as file,
    ):
        file.write(matlab.HEADER)
        for group, members in _groups(history).items():
            matlab.write_struct(file, group, members)
        if columns:
            matlab.copy_struct(file, "samples", columns, rows)


def export(history: History, form: str, out: Path | None = None, span: Span | None = None) -> Path:
    """Write the run as `csv`, `mat`, `npz` or `uff`, and say where: by default in its directory."""
    suffix = out.suffix.lower() if out and not out.is_dir() else ""
    if form == "csv":
        if suffix in SUFFIXES:
            raise InputError(f"--out is {out}, but a CSV export is several files; name a directory")
        path = output_directory(out or history.directory / "export")
    else:
        ending = suffix if SUFFIXES.get(suffix) == form else f".{form}"
        path = output_file(out, history.directory / f"export{ending}")
    writers = {"csv": _write_csv, "mat": _write_mat, "npz": _write_npz, "uff": write_universal}
    writers[form](history, path, span)
    return path
