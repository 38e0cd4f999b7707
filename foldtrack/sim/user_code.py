"""Loading a class from a user's own Python file."""

import importlib.util
import sys
import zlib
from pathlib import Path

from foldtrack.protocols.errors import InputError

#: Copies to load in place of files that are on another machine.
stand_ins: dict[Path, Path] = {}


def split_reference(reference: str) -> tuple[Path, str]:
    """The file and the class of "file.py:Class"."""
    file, _, name = reference.rpartition(":")
    return Path(file), name


def load_class(reference: str, key: str) -> type:
    """Run the file of "file.py:Class" and return the class. `key` names the setting in errors."""
    path, name = split_reference(reference)
    path = stand_ins.get(path, path)
    # A private name, so that the file cannot shadow an installed module.
    module_name = f"_foldtrack_user_{zlib.crc32(bytes(path)):08x}"
    spec = importlib.util.spec_from_file_location(module_name, path)
    if spec is None or spec.loader is None:
        raise InputError(f'{key} is "{reference}"; write it as "file.py:Class"')
    if not path.is_file():
        raise InputError(f"{key}: there is no file {path}")
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"{key}: {path} failed: {type(error).__name__}: {error}") from error
    found = getattr(module, name, None)
    if not isinstance(found, type):
        raise InputError(f"{key}: {path} has no class {name}")
    return found
