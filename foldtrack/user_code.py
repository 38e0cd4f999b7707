"""Loading a class from a user's own Python file, and remembering which files those were."""

import hashlib
import importlib.util
import os
import sys
import zlib
from contextlib import suppress
from pathlib import Path

from foldtrack.protocols.errors import InputError

#: Copies to load in place of files that are on another machine.
stand_ins: dict[Path, Path] = {}


def split_reference(reference: str) -> tuple[Path, str]:
    """The file and the class of "file.py:Class"."""
    file, _, name = reference.rpartition(":")
    return Path(file), name


def _memo(path: Path) -> Path:
    """The file that says this user has run that one. A link counts only with the same target."""
    state = Path(os.environ.get("XDG_STATE_HOME", ""))
    state = state if state.is_absolute() else Path.home() / ".local" / "state"
    name = hashlib.sha256(bytes(path.absolute()) + b"\0" + bytes(path.resolve())).hexdigest()
    return state / "foldtrack" / "code" / name


def was_run(path: Path) -> bool:
    """Whether this user has had foldtrack run the file before."""
    try:
        return _memo(path).is_file()
    except (OSError, RuntimeError, ValueError):
        return False


def _remember(path: Path) -> None:
    with suppress(OSError, RuntimeError):  # without a home, resuming asks for the file again
        memo = _memo(path)
        if not memo.exists():
            memo.parent.mkdir(parents=True, exist_ok=True)
            memo.write_bytes(bytes(path) + b"\n")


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
        raise InputError(
            f"{key}: there is no file {path}; if it has moved, use --set {key}=FILE.py:{name}"
        )
    if path not in stand_ins.values():
        _remember(path)
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"{key}: {path} failed: {type(error).__name__}: {error}") from error
    found = getattr(module, name, None)
    if not isinstance(found, type):
        raise InputError(f"{key}: {path} has no class {name}")
    return found
