"""Making a run directory from another program's record."""

from pathlib import Path

from foldtrack.logs.directory import require_unused
from foldtrack.logs.history import History
from foldtrack.results.bristol.record import read_record
from foldtrack.wiring.derived import write_run


def import_record(path: Path, directory: Path) -> History:
    """Nothing is written unless the record can be read."""
    require_unused(directory)
    return write_run(directory, read_record(path))
