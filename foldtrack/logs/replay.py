"""Feeding a journal's inputs to the real actors, and comparing all that they do with it.

Only the revision of the algorithms that ran a session can do the same again. A session of another
is audited instead.
"""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

import anyio
import msgspec
import numpy as np
from msgspec.structs import replace

from foldtrack._version import RELEASES, REVISION, __version__
from foldtrack.actors.supervisor import Supervisor
from foldtrack.campaigns.legs import program_of
from foldtrack.logs.audit import Audit
from foldtrack.logs.history import History, campaign_of, this_platform
from foldtrack.logs.journal import encode
from foldtrack.logs.reader import JournalReader
from foldtrack.methods.continuation.local_model.regression import one_thread
from foldtrack.methods.legs.curves.branch_state import still_relevant
from foldtrack.methods.packing import unpack
from foldtrack.protocols import events, messages
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import RIG_JOBS, AnyEvent, Outcome, Record, SessionStart
from foldtrack.protocols.journal import Inbox
from foldtrack.protocols.messages import (
    Acquired,
    Failure,
    Guess,
    Operator,
    Order,
    Raw,
    Solution,
    Trace,
)
from foldtrack.protocols.retired import Retired
from foldtrack.protocols.rig import Change, LinkHealth, Samples
from foldtrack.sim.clock import VirtualLoop

# Who makes each kind of record. The predictor makes the rest.
_ACTORS = {
    "controller": (Trace, Operator),
    "settle detector": (messages.Settling, messages.Measurement),
    "corrector": (Order, Solution, Failure),
}


@dataclass
class Replay:
    """What a replay found."""

    periods: int = 0
    records: int = 0
    points: int = 0
    difference: str = ""  # the first one; empty if there is none
    environment: list[str] = field(default_factory=list)  # differences in version and platform
    audited: int = 0  # the records, among those above, that another revision made

    def count(self, record: Record) -> None:
        self.records += 1
        self.points += isinstance(record, events.Point | events.FoldPoint)
        if isinstance(record, Trace):
            self.periods = record.periods

    def note(self, text: str) -> None:
        if text not in self.environment:
            self.environment.append(text)


def _from_outside(record: Record) -> bool:
    """Records of the link and the process, which no actor makes."""
    match record:
        case events.Loss(link=True) | events.Notice(kind="link"):
            return True
    return isinstance(record, events.LinkReport | events.SessionEnd | Raw)


def _session(reader: JournalReader, row: int) -> Iterator[Record]:
    records = (record for _, record in reader.records(row) if not _from_outside(record))
    return takewhile(lambda record: not isinstance(record, SessionStart), records)


class _Playback:
    """Stands in for both the rig and the journal of one session."""

    def __init__(self, reader: JournalReader, row: int, result: Replay, until: int | None) -> None:
        self._inputs = (r for r in _session(reader, row) if isinstance(r, Trace | Operator))
        first = next((r for r in _session(reader, row) if isinstance(r, Order)), None)
        self._bare = first is not None and first.regime is None
        self._expected = self._compared(_session(reader, row))
        self._result, self._until = result, until
        self._sample = 0
        self.inbox = Inbox()
        self.over = False

    async def read(self) -> Samples:
        for record in self._inputs:
            if isinstance(record, Operator):
                # Requests are taken before the next read, so this one brings no samples.
                self.inbox.operators.append(record)
                return Samples(self._sample, ())
            counts: list[int | None] = np.frombuffer(record.counts, dtype="<u4").tolist()
            for offset in record.lost:
                counts[offset] = None
            self._sample = record.first + len(counts)
            if not self.over:
                commands = unpack(record.commands).tolist()
                digests = [record.digest] if record.digest else []
                return Acquired(record.first, counts, commands, None, digests, record.changes)
            break
        # Virtual time passes only once every actor has done all that it can.
        await anyio.sleep(1e-3)
        self.inbox.end(Outcome("stopped", "the journal has no more samples"))
        await asyncio.Future()
        raise AssertionError("cancelled above")

    def _compared(self, records: Iterable[Record]) -> Iterator[Record]:
        """Release 0.2 told of steps and guesses otherwise. All that came of them is the same."""
        for record in records:
            if not self._bare:
                yield record
            elif not isinstance(record, Retired | Guess | Solution | Failure):
                yield replace(record, regime=None) if isinstance(record, Order) else record

    def compare(self, records: Sequence[Record]) -> None:
        for replayed in self._compared(records):
            journalled = None if self.over else self._next()
            if journalled is None:
                return
            if encode(journalled) != encode(replayed):
                # Through the journal and back, as that turns a 1 where a float belongs into 1.0.
                replayed = msgspec.msgpack.decode(encode(replayed), type=type(replayed))
                if encode(journalled) != encode(replayed):
                    self._differ(journalled, _describe(journalled, replayed))
                    return
            self._result.count(journalled)

    def _next(self) -> Record | None:
        record = next(self._expected, None)
        if isinstance(record, Trace) and self._until is not None and record.period >= self._until:
            record = None
        self.over = record is None
        return record

    def finish(self, outcome: Outcome) -> None:
        if not self.over and (missing := self._next()):
            ended = f"the replay ended ({outcome.reason})"
            self._differ(missing, f"the journal has a {type(missing).__name__}, but {ended}")

    def _differ(self, record: Record, how: str) -> None:
        actor = next((a for a, kinds in _ACTORS.items() if isinstance(record, kinds)), "predictor")
        period = record.period if isinstance(record, Trace) else max(self._result.periods - 1, 0)
        self._result.difference = f"{actor}, period {period}: {how}"
        self.over = True

    async def open(self) -> None: ...
    async def arm(self, parameters: tuple[float, ...]) -> None: ...
    def write(self, first: int, commands: Sequence[float]) -> None: ...
    def change(self, change: Change) -> None: ...
    async def disarm(self) -> None: ...
    async def close(self) -> None: ...
    def health(self) -> LinkHealth | None: ...


@dataclass(frozen=True)
class _Comparison:
    playback: _Playback

    def write(self, records: Sequence[Record]) -> None:
        self.playback.compare(records)


def _describe(journalled: Record, replayed: Record) -> str:
    kind = type(journalled).__name__
    if type(journalled) is not type(replayed):
        return f"journalled {journalled!r:.300}, replayed {replayed!r:.300}"
    old, new = msgspec.structs.asdict(journalled), msgspec.structs.asdict(replayed)
    name = next(name for name in old if encode(old[name]) != encode(new[name]))
    before, after = old[name], new[name]
    if isinstance(before, bytes) and len(before) == len(after):
        index = next(i for i in range(len(before)) if before[i] != after[i]) // 4
        before, after = float(unpack(before)[index]), float(unpack(after)[index])
        name = f"{name}[{index}]"
    return f"{kind}.{name} was journalled as {before!r:.300}, replayed as {after!r:.300}"


def replay(directory: Path, until: int | None = None) -> Replay:
    """Replay every session, or the first `until` periods. The run is only read."""
    result = Replay()
    past: list[AnyEvent] = []
    with JournalReader(directory) as reader:
        for row, event in reader.events():
            if result.difference or (until is not None and event.period > until):
                break
            if isinstance(event, SessionStart):
                reader.require_whole()
                _replay_session(reader, row, event, still_relevant(past), result, until)
            past.append(event)
            if isinstance(event, events.LegEnd):
                past = still_relevant(past)
        if reader.problems:
            result.difference = "; ".join(filter(None, [result.difference, *reader.problems]))
    if not past and not result.difference:
        History(directory)  # which says why there is no run
    return result


def _replay_session(
    reader: JournalReader,
    row: int,
    session: SessionStart,
    past: list[AnyEvent],
    result: Replay,
    until: int | None,
) -> None:
    if session.job not in RIG_JOBS:
        raise InputError(
            f"this run comes from `foldtrack {session.job}`, and has no samples to replay"
        )
    if session.revision != REVISION:
        _audit_session(reader, row, session, result, until)
        return
    for name, then, now in (
        ("version", session.version, __version__),
        ("platform", session.platform, this_platform()),
    ):
        if then != now:
            result.note(f"the run's {name} was {then}; this is {now}")
    playback = _Playback(reader, row, result, until)

    async def run() -> Outcome:
        (leg, program), sink = program_of(campaign_of(session), session.job), _Comparison(playback)
        return await Supervisor(leg, program, session, past, playback, sink, playback.inbox).run()

    with one_thread():
        playback.finish(anyio.run(run, backend_options={"loop_factory": VirtualLoop}))


def _audit_session(
    reader: JournalReader, start: int, session: SessionStart, result: Replay, until: int | None
) -> None:
    revision = session.revision
    release = f"{RELEASES[revision]}.x" if revision in RELEASES else session.version
    result.note(
        f"foldtrack {session.version} ran with revision {revision} of the algorithms, and this is "
        f"{__version__} with revision {REVISION}; foldtrack {release} replays those records whole"
    )
    audit = Audit(campaign_of(session), start)
    for row, record in reader.records(start):
        if isinstance(record, Trace) and until is not None and record.period >= until:
            return
        if fault := audit.fault(row, record):
            result.difference = f"period {result.periods}: {fault}"
        if fault or isinstance(record, SessionStart):
            return
        result.count(record)
        result.audited += 1
