"""Loading a class from a user's own Python file, and remembering which files those were.

The file may import the modules beside it. Two folders may each have a module of one name, so only
the folder of the latest file is searched, and the modules of the one before are forgotten.
"""

import hashlib
import importlib.util
import os
import sys
import threading
import zlib
from contextlib import suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from foldtrack.protocols.errors import InputError

#: Copies to load in place of files that are on another machine.
stand_ins: dict[Path, Path] = {}

_loading = threading.RLock()
_searched: list[Path] = []  # the folder that this module has put on the path, if any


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


def _folders_of(package: ModuleSpec) -> list[str]:
    """A package without `__init__.py` has no file."""
    try:
        return list(package.submodule_search_locations or ())
    except KeyError:  # its parent is not loaded
        return []


def _modules_in(folder: Path) -> dict[str, Path]:
    """The loaded modules that were found in the folder, by name, and their files from there."""
    found = {}
    for name, module in sys.modules.copy().items():
        spec = vars(module).get("__spec__") if type(module) is ModuleType else None
        if spec is None:
            continue
        for place in map(Path, [spec.origin] if spec.origin else _folders_of(spec)):
            parts = place.relative_to(folder).parts if place.is_relative_to(folder) else ()
            # By name too, or an environment within the folder would count.
            if parts and parts[0].partition(".")[0] == name.partition(".")[0] != __package__:
                found[name] = Path(*parts)
    return found


def _search(folder: Path) -> None:
    """The folder goes last on the path, so that nothing in it can shadow an installed module."""
    if _searched and _searched != [folder]:
        old = _searched.pop()
        for name in _modules_in(old):
            del sys.modules[name]
        with suppress(ValueError):
            sys.path.remove(str(old))
    if not any(os.path.abspath(entry) == str(folder) for entry in sys.path):
        sys.path.append(str(folder))
        _searched[:] = [folder]
    importlib.invalidate_caches()  # the module may be newer than the last look at the folder


def sources(reference: str, key: str) -> dict[str, bytes]:
    """The file of "file.py:Class", and then those beside it that it imports, by relative path."""
    path = split_reference(reference)[0].absolute()
    with _loading:
        load_class(reference, key)
        names = [Path(path.name), *_modules_in(path.parent).values()]
    return {n.as_posix(): (path.parent / n).read_bytes() for n in names if n.suffix == ".py"}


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
    try:
        with _loading:
            _search(path.absolute().parent)
            module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"{key}: {path} failed: {type(error).__name__}: {error}") from error
    found = getattr(module, name, None)
    if not isinstance(found, type):
        raise InputError(f"{key}: {path} has no class {name}")
    return found
