"""Where a report or an export goes."""

import tempfile
from pathlib import Path

from foldtrack.protocols.errors import InputError


def output_directory(path: Path) -> Path:
    """Make the directory, and prove that it takes files before any long work begins."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write in {path}: {cause}; choose a place with --out") from None
    return path


def output_file(out: Path | None, default: Path) -> Path:
    """`out` if it has the default's suffix; the default's name in `out` if that is a directory.

    No other name is taken, so a slip cannot replace a journal or a campaign.
    """
    path = out or default
    if out and (out.is_dir() or not (out.suffix or out.exists())):
        path = out / default.name
    if path.suffix.lower() != default.suffix:
        raise InputError(f"--out is {out}; it must end in {default.suffix}, or be a directory")
    output_directory(path.parent)
    return path
