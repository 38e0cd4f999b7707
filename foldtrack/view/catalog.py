"""The runs behind some directories: each a run, a run with its twin, or a batch."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from foldtrack.logs.directory import BATCH_NAME, TWIN_NAME, failure_note
from foldtrack.logs.history import History, journal_directory
from foldtrack.logs.journal import JOURNAL_FILES, JOURNAL_NAME
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError, JournalError
from foldtrack.results.survey import plan
from foldtrack.results.tables import presentation
from foldtrack.view.axes import comparable
from foldtrack.view.families import is_surveyed, mode_of, of_one_resonance, related
from foldtrack.view.model_plots import model_plots
from foldtrack.view.naming import curve_names
from foldtrack.view.plots import plots_of
from foldtrack.view.series import Plot


class _ListedRun(msgspec.Struct):
    name: str


class _Listing(msgspec.Struct):
    runs: list[_ListedRun]


def printable(text: str) -> str:
    """Text with a path in it, which may hold bytes of no encoding."""
    return text.encode(errors="replace").decode()


class Entry:
    """A run that may be live, not yet begun, or unreadable; or a leg of the entry `survey`."""

    def __init__(self, directory: Path, label: str, survey: "Entry | None" = None) -> None:
        self.directory, self.survey = directory, survey
        self.label = printable(label)
        self.history: History | None = None
        self.error = ""  # why the journal could not be read at the last try
        self.written = 0.0  # when it last changed, in seconds since the epoch
        self._stamp: list[tuple[float, int]] = []

    def refresh(self) -> None:
        """Catch up with the journal. That of a run at rest is opened only if it has changed."""
        if survey := self.survey:
            self.history = survey.history and survey.history.legs.get(self.directory.name)
            self.written = survey.written
            return
        stamp = []
        for name in JOURNAL_FILES:
            with suppress(OSError):
                found = (journal_directory(self.directory) / name).stat()
                stamp.append((found.st_mtime, found.st_size))
        if stamp == self._stamp and not self.error and not (self.history and self.history.alive):
            return
        self._stamp = stamp
        self.written = max((changed for changed, size in stamp if size), default=0.0)
        try:
            if self.history and self.history.alive:
                self.history.refresh()
            else:
                # From the start, as another run may have taken the directory's place.
                self.history = History(self.directory)
            self.error = ""
        except JournalError as error:
            self.history, self.error = None, printable(str(error))

    def failure(self) -> str:
        """Why its batch could not run it, unless the journal has been written since."""
        note = failure_note(self.directory.absolute())
        with suppress(OSError):
            if note.stat().st_mtime >= self.written and is_batch(note.parent):
                return note.read_text("utf-8", "replace")
        return ""


def is_batch(directory: Path) -> bool:
    return (directory / BATCH_NAME).is_file()


def _members(batch: Path) -> list[str]:
    """The runs that a batch plans, in its order, and then any others that are there."""
    planned: list[str] = []
    with suppress(OSError, msgspec.DecodeError):
        runs = msgspec.json.decode((batch / BATCH_NAME).read_bytes(), type=_Listing).runs
        planned = [run.name for run in runs if Path(run.name).name == run.name.strip(".") != ""]
    present = sorted(journal.parent.name for journal in batch.glob(f"*/{JOURNAL_NAME}"))
    return list(dict.fromkeys(planned + present))


def _labels(roots: Sequence[Path]) -> list[Path]:
    """As many of the last parts of each path as tell them all apart."""
    paths = [root.resolve().parts for root in roots]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(set(paths)):
        depth += 1
    return [Path(*parts[-depth:]) for parts in paths]


def _with_offspring(groups: Sequence[dict[int, History]]) -> list[dict[int, History]]:
    """Join the groups whose axes differ, but whose runs started from one another."""
    joined: list[dict[int, History]] = []
    for group in groups:
        for other in joined[:]:
            if related([*group.values()], [*other.values()]):
                joined.remove(other)
                group = dict(sorted((group | other).items()))
        joined.append(group)
    return sorted(joined, key=min)


class Catalog:
    """Runs keep their place in `entries` as more appear."""

    def __init__(self, roots: Sequence[Path], model: Campaign | None = None) -> None:
        """`model` is a fitted one, to compare the runs with."""
        if model and not model.modes:
            raise InputError("the model's campaign has no [[modes]]; `foldtrack fit` writes them")
        self._model = model
        self.roots = list({root.resolve(): root for root in roots}.values())
        self.entries: list[Entry] = []
        self.refresh()
        for entry in self.entries:
            if entry.directory in self.roots and not entry.history:
                raise JournalError(
                    entry.error
                    or f"{entry.directory} is not a foldtrack run or batch: "
                    f"it has no {JOURNAL_NAME} and no {BATCH_NAME}"
                )

    @property
    def title(self) -> str:
        return printable(", ".join(label.as_posix() for label in _labels(self.roots)))

    def _discover(self) -> Iterator[tuple[Path, Path]]:
        for root, label in zip(self.roots, _labels(self.roots), strict=True):
            runs = [(root, label)]
            if is_batch(root):
                prefix = label if len(self.roots) > 1 else Path()
                runs = [(root / name, prefix / name) for name in _members(root)]
            for directory, name in runs:
                yield directory, name
                if (directory / TWIN_NAME / JOURNAL_NAME).is_file():
                    yield directory / TWIN_NAME, name / TWIN_NAME

    def refresh(self) -> None:
        known = {entry.directory.resolve() for entry in self.entries}
        for directory, label in self._discover():
            if directory.resolve() not in known:
                known.add(directory.resolve())
                self.entries.append(Entry(directory, label.as_posix()))
        for entry in self.entries:  # which grows by each survey's legs
            entry.refresh()
            for stage in plan(entry.history) if entry.history else ():
                if (directory := entry.directory / stage.name).resolve() not in known:
                    alone = [entry.directory] == self.roots
                    name = stage.name if alone else f"{entry.label}/{stage.name}"
                    self.entries.append(Entry(directory, name, entry))

    def groups(self) -> list[dict[int, History]]:
        """The readable runs by their place, in groups that can share a diagram."""
        groups: list[dict[int, History]] = []
        # A run of each kind in each group: comparing with every member is slow in a large batch.
        kinds: list[dict[str, History]] = []
        for place, entry in enumerate(self.entries):
            if history := entry.history:
                fits = [
                    comparable([*known.values(), history])
                    and all(of_one_resonance(each, history) for each in known.values())
                    for known in kinds
                ]
                if not any(fits):
                    groups.append({})
                    kinds.append({})
                number = [*fits, True].index(True)
                kind = f"{history.units} {presentation(history)} {mode_of(history)}"
                groups[number][place] = kinds[number][kind] = history
        return _with_offspring(groups)

    def plots(self, group: dict[int, History]) -> dict[str, list[Plot]]:
        histories, folders = [*group.values()], [self.entries[run].label for run in group]
        names = curve_names(histories, folders)
        return plots_of(histories, names) | model_plots(histories, names, self._model)

    def figures(self) -> dict[str, list[Plot]]:
        """Of all groups. A survey's are named after their mode, and any others get a number."""
        found: dict[str, list[Plot]] = {}
        for number, group in enumerate(self.groups(), 1):
            mode = max(map(mode_of, group.values()))
            start = f"mode-{mode}-" if mode else ""
            end = f"-{number}" if f"{start}diagram" in found else ""
            found |= {start + name + end: panels for name, panels in self.plots(group).items()}
        return found

    def apart(self) -> list[str]:
        """Which runs are not on the first diagram, unless a survey has good reason for that."""
        return [
            f"{', '.join(self.entries[run].label for run in group)} cannot share the first "
            "diagram, as axes or units differ, and got figures of its own"
            for group in self.groups()[1:]
            if not any(map(is_surveyed, group.values()))
        ]

    def problems(self) -> list[str]:
        """All that could not be read."""
        found = (e.history.problems if e.history else [e.error] for e in self.entries)
        return [problem for problems in found for problem in problems if problem]
