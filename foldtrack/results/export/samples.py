"""The raw samples of a run, a block at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foldtrack.logs.history import History, campaign_of
from foldtrack.logs.reader import JournalReader
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.decoding import Decoder
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import SessionStart
from foldtrack.protocols.messages import Trace
from foldtrack.results.export.contents import Table

COLUMNS = ("session", "period", "rig_seconds", "phase", "count", "response", "command")
Span = tuple[float, float]


def parse_span(text: str) -> Span:
    """FROM:TO in seconds of rig time, where either may be left out; or `all`."""
    try:
        first, last = (":" if text.strip().lower() == "all" else text).split(":")
        span = float(first or 0), float(last or math.inf)
        if 0 <= span[0] < span[1]:
            return span
    except ValueError:
        pass
    raise InputError(
        f"--samples is {text}; give rising seconds of rig time, such as 60:90, 60: or :90, or all"
    )


class _Session:
    """Decodes a session's traces in order, as the run did."""

    def __init__(self, start: SessionStart) -> None:
        campaign = campaign_of(start)
        self._number = start.number
        self._samples = campaign.rig.samples_per_period
        self._decode = Decoder(campaign).decode
        self._next = 0
        self._seconds = start.rig_seconds

    def follows(self, trace: Trace) -> bool:
        return trace.first >= self._next

    def block(self, trace: Trace, wanted: Span) -> Table | None:
        """The trace's samples within `wanted`. The decoder must see the others too."""
        counts: list[int | None] = np.frombuffer(trace.counts, "<u4").tolist()
        for offset in trace.lost:
            counts[offset] = None
        missing = trace.first - self._next  # only where the journal is damaged
        for _ in range(missing):
            self._decode(None)
        response = list(map(self._decode, counts))
        step = (trace.rig_seconds - self._seconds) / max(missing + len(counts), 1)
        self._next, self._seconds = trace.first + len(counts), trace.rig_seconds
        if trace.rig_seconds < wanted[0]:
            return None
        offsets = np.arange(len(counts))
        # To the nanosecond, so that rounding errors do not decide which sample is the first.
        seconds = np.round(trace.rig_seconds - step * (len(counts) - offsets), 9)
        phase = (trace.first + offsets) % self._samples * (math.tau / self._samples)
        columns: tuple[NDArray[Any], ...] = (
            np.full(len(counts), float(self._number)),
            np.full(len(counts), float(trace.period)),
            seconds,
            phase,
            np.array(counts, dtype=float),
            np.array(response),
            unpack(trace.commands),
        )
        inside = (seconds >= wanted[0]) & (seconds < wanted[1])
        return {name: values[inside] for name, values in zip(COLUMNS, columns, strict=True)}


def _blocks(reader: JournalReader, span: Span) -> Iterator[Table]:
    starts = [(row, event) for row, event in reader.events() if isinstance(event, SessionStart)]
    for (row, start), after in zip(starts, [*starts[1:], None], strict=True):
        if after and after[1].rig_seconds <= span[0]:
            continue
        session = _Session(start)
        for trace_row, trace in reader.messages(row, Trace):
            assert isinstance(trace, Trace)
            if (after and trace_row > after[0]) or not session.follows(trace):
                break
            if block := session.block(trace, span):
                yield block
            if trace.rig_seconds >= span[1]:
                return


def sample_blocks(history: History, span: Span) -> Iterator[Table]:
    """The samples from the span's start up to its end. Damage is added to `history.problems`."""
    found = 0
    with JournalReader(history.directory) as reader:
        for block in _blocks(reader, span):
            found += len(block["count"])
            yield block
        history.problems = list(dict.fromkeys(history.problems + reader.problems))
        if found:
            return
        if history.problems:
            history.problems.append("no raw samples in that range could be read")
        elif reader.latest_trace():
            raise InputError(
                f"--samples holds no sample: the run has {history.rig_seconds:g} s of rig time"
            )
        else:
            raise InputError(f"{history.directory} has no raw samples; leave out --samples")
