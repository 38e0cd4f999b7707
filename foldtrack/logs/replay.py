"""Feeding a journal's inputs to the real actors, and comparing all that they do with it.

Only the revision of the algorithms that ran a session can do the same again. A session of another
is audited instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, filterfalse, takewhile
from pathlib import Path

import anyio
import msgspec
import numpy as np

from foldtrack._version import RELEASES, REVISION, __version__
from foldtrack.actors.fast_loop import LocalLoop
from foldtrack.actors.supervisor import Supervisor
from foldtrack.logs.audit import Audit
from foldtrack.logs.history import (
    History,
    campaign_of,
    journal_directory,
    program_in,
    this_platform,
)
from foldtrack.logs.journal import encode
from foldtrack.logs.reader import JournalReader
from foldtrack.methods.continuation.local_model.regression import one_thread
from foldtrack.methods.legs.curves.branch_state import still_relevant
from foldtrack.methods.packing import unpack
from foldtrack.protocols import events, messages
from foldtrack.protocols.errors import InputError, RigError
from foldtrack.protocols.events import RIG_JOBS, AnyEvent, Outcome, Record, SessionStart
from foldtrack.protocols.fast_loop import Ready, Request
from foldtrack.protocols.journal import Inbox
from foldtrack.protocols.messages import (
    Acquired,
    Failure,
    Landed,
    Operator,
    Order,
    Overrange,
    Raw,
    Solution,
    Trace,
)
from foldtrack.protocols.rig import Change, LinkHealth, Samples
from foldtrack.sim.clock import VirtualLoop

# Who makes each kind of record. The predictor makes the rest.
_ACTORS = {
    "controller": (Trace, Operator, Landed, Overrange),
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
        case events.Withdrawal(clipped=True):  # the samples that showed it ended the session
            return True
    return isinstance(record, events.LinkReport | events.Extremes | events.SessionEnd | Raw)


def _is_fast(record: Record) -> bool:
    """Whether the fast loop makes it. Its records and the slow actors' mix as chance has it."""
    pausing = isinstance(record, events.Notice) and record.kind in ("paused", "released")
    return pausing or isinstance(record, _ACTORS["controller"])


def _session(reader: JournalReader, row: int) -> Iterator[Record]:
    records = (record for _, record in reader.records(row) if not _from_outside(record))
    return takewhile(lambda record: not isinstance(record, SessionStart), records)


class _TapedLoop(LocalLoop):
    """It takes its requests from the journal, by the sample that follows them."""

    @cached_property
    def taped(self) -> dict[int, list[Order | Operator]]:
        return {}

    async def mail(self, periods: int, sample: int) -> Sequence[Order | Operator]:
        await super().mail(periods, sample)
        return self.taped.pop(sample, [])


class _Playback:
    """Stands in for the rig, the operator and the journal of one session.

    The fast loop is given each order where the journal says that it landed. Those that the slow
    actors give now are only compared.
    """

    lockstep, apart, converter_delay, units = True, False, None, ()

    def __init__(
        self,
        reader: JournalReader,
        row: int,
        session: SessionStart,
        result: Replay,
        until: int | None,
    ) -> None:
        self.leg, self.program = program_in(session)
        self._fast = _TapedLoop(self.leg.setup, self.leg.regime, session, self)
        self.run, self.abandon = self._fast.run, self._fast.abandon
        self._inputs = _session(reader, row)
        self._expected = {
            True: filter(_is_fast, _session(reader, row)),
            False: filterfalse(_is_fast, _session(reader, row)),
        }
        self._result, self._until = result, until
        self._orders: dict[int, Order] = {}  # that have yet to land
        self._over = False
        self._sample = 0  # the first that has not been read from the journal
        self._requests = self._fast.taped
        self._coming = self._next_samples()

    def send(self, request: Request) -> None:
        if not isinstance(request, Order):
            self._fast.send(request if isinstance(request, Ready) else Ready(2**62))

    def _next_samples(self) -> Acquired | None:
        """On the way there, it notes the requests that the fast loop took before them."""
        overrange = ""
        for record in self._inputs:
            match record:
                case Order(number=number) if number > max(self._orders, default=0):
                    self._orders = {k: v for k, v in self._orders.items() if k > number - 8}
                    self._orders[number] = record
                case Landed(order=number) if number in self._orders:
                    self._requests.setdefault(self._sample, []).append(self._orders[number])
                case Operator():
                    self._requests.setdefault(self._sample, []).append(record)
                case Overrange():
                    overrange = record.channel
                case Trace() if self._until is None or record.period < self._until:
                    self._sample = record.first + len(record.counts) // 4
                    return _samples_of(record, overrange)
                case Trace():
                    self._over = True
                    break
        return None

    async def read(self) -> Samples:
        samples = self._coming
        if samples is None or self._result.difference:
            await anyio.sleep(1e-3)  # which passes only once every actor has done all that it can
            raise RigError("the journal has no more samples")
        self._coming = self._next_samples()
        return samples

    def compare(self, records: Sequence[Record]) -> None:
        for replayed in records:
            if self._result.difference or _from_outside(replayed):
                continue
            journalled = next(self._expected[_is_fast(replayed)], None)
            if journalled is None:
                continue
            if encode(journalled) != encode(replayed):
                # Through the journal and back, as that turns a 1 where a float belongs into 1.0.
                replayed = msgspec.msgpack.decode(encode(replayed), type=type(replayed))
                if encode(journalled) != encode(replayed):
                    self._differ(journalled, _describe(journalled, replayed))
                    continue
            self._result.count(journalled)

    def finish(self, outcome: Outcome) -> None:
        missing = next(chain(*self._expected.values()), None)
        if missing and not (self._over or self._result.difference):
            ended = f"the replay ended ({outcome.reason})"
            self._differ(missing, f"the journal has a {type(missing).__name__}, but {ended}")

    def _differ(self, record: Record, how: str) -> None:
        actor = next((a for a, kinds in _ACTORS.items() if isinstance(record, kinds)), "predictor")
        period = record.period if isinstance(record, Trace) else max(self._result.periods - 1, 0)
        self._result.difference = f"{actor}, period {period}: {how}"

    def write(self, first: int, commands: Sequence[float]) -> None: ...
    async def open(self) -> None: ...
    async def arm(self, parameters: tuple[float, ...]) -> None: ...
    def change(self, change: Change) -> None: ...
    async def disarm(self) -> None: ...
    async def close(self) -> None: ...
    def health(self) -> LinkHealth | None: ...


def _samples_of(trace: Trace, overrange: str) -> Acquired:
    counts: list[int | None] = np.frombuffer(trace.counts, dtype="<u4").tolist()
    for offset in trace.lost:
        counts[offset] = None
    commands, digests = unpack(trace.commands).tolist(), [trace.digest] if trace.digest else []
    return Acquired(trace.first, counts, commands, None, digests, trace.changes, (), (), overrange)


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
    with JournalReader(journal_directory(directory)) as reader:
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

    async def run() -> None:
        tape = _Playback(reader, row, session, result, until)
        facts = tape.leg, tape.program, session, past
        tape.finish(await Supervisor(*facts, tape, _Comparison(tape), Inbox()).run())

    with one_thread():
        anyio.run(run, backend_options={"loop_factory": VirtualLoop})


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
