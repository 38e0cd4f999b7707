"""The raw samples of a run, a block at a time."""

import math
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from foldtrack.logs.history import History, campaign_of, journal_directory
from foldtrack.logs.reader import JournalReader
from foldtrack.methods.arrays import Array
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.decoding import Decoder
from foldtrack.protocols.campaign import Campaign, count_size, has_fixed_rate
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import SessionStart
from foldtrack.protocols.messages import Raw, Trace
from foldtrack.protocols.setup import setup_of
from foldtrack.results.export.contents import Columns

COLUMNS = ("session", "period", "rig_seconds", "phase", "count", "response", "command")
Span = tuple[float, float]
M = TypeVar("M", Raw, Trace)


def sample_columns(history: History) -> tuple[str, ...]:
    return (*COLUMNS, *history.campaign.channels)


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


def _channels_of(campaign: Campaign, raw: Raw) -> Array:
    """A row for each channel, with NaN for the samples that were not kept."""
    rows = np.full((len(campaign.channels), raw.length), np.nan)
    for row, channel, kept in zip(rows, campaign.channels.values(), raw.channels, strict=True):
        if channel.keep_every:
            row[-raw.first % channel.keep_every :: channel.keep_every] = unpack(kept)
    return rows


def _within(campaign: Campaign, columns: Sequence[NDArray[Any]], wanted: Span) -> Columns:
    table = dict(zip((*COLUMNS, *campaign.channels), columns, strict=True))
    # To the nanosecond, so that rounding errors do not decide which sample is the first.
    seconds = table["rig_seconds"] = np.round(table["rig_seconds"], 9)
    inside = (seconds >= wanted[0]) & (seconds < wanted[1])
    return {name: values[inside] for name, values in table.items()}


def _at_fixed_rate(start: SessionStart, records: Iterator[Raw], wanted: Span) -> Iterator[Columns]:
    campaign = campaign_of(start)
    for raw in records:
        offsets = np.arange(raw.length)
        seconds = start.rig_seconds + (raw.first + offsets) / raw.rate
        if seconds[0] >= wanted[1]:
            return
        if seconds[-1] >= wanted[0]:
            knots = np.array(raw.turns)
            turns = np.interp(offsets, knots[:, 0], knots[:, 1])
            response = raw.level + unpack(raw.response)
            columns = (
                np.full(raw.length, float(start.number)),
                start.period + np.floor(turns),
                seconds,
                math.tau * (turns % 1),
                np.round(response / count_size(campaign)) % 2**campaign.rig.counter_bits,
                response,
                unpack(raw.commands),
            )
            yield _within(campaign, (*columns, *_channels_of(campaign, raw)), wanted)


class _TraceDecoder:
    """Decodes a session's traces in order, as the run did."""

    def __init__(self, start: SessionStart, records: Iterator[Raw]) -> None:
        self._campaign = campaign = campaign_of(start)
        self._number = start.number
        self._samples = campaign.rig.samples_per_period
        self._decode = Decoder(setup_of(campaign)).decode
        self._next = 0
        self._seconds = start.rig_seconds
        self._records = records
        self._raw = next(records, None) if campaign.channels else None

    def _channels(self, first: int, count: int) -> Array:
        """A trace lies within one period, and so within one record of the channels."""
        while self._raw and self._raw.first + self._raw.length <= first:
            self._raw = next(self._records, None)
        if not self._raw or self._raw.first > first:
            return np.full((len(self._campaign.channels), count), np.nan)
        start = first - self._raw.first
        return _channels_of(self._campaign, self._raw)[:, start : start + count]

    def follows(self, trace: Trace) -> bool:
        return trace.first >= self._next

    def block(self, trace: Trace, wanted: Span) -> Columns | None:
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
        seconds = trace.rig_seconds - step * (len(counts) - offsets)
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
        return _within(
            self._campaign, (*columns, *self._channels(trace.first, len(counts))), wanted
        )


def _between(reader: JournalReader, kind: type[M], row: int, end: float) -> Iterator[M]:
    for found, message in reader.messages(row, kind):
        assert isinstance(message, kind)
        if found > end:
            return
        yield message


def _blocks(reader: JournalReader, span: Span) -> Iterator[Columns]:
    starts = [(row, event) for row, event in reader.events() if isinstance(event, SessionStart)]
    for (row, start), after in zip(starts, [*starts[1:], None], strict=True):
        if after and after[1].rig_seconds <= span[0]:
            continue
        end = after[0] if after else math.inf
        records = _between(reader, Raw, row, end)
        if has_fixed_rate(campaign_of(start)):
            yield from _at_fixed_rate(start, records, span)
            continue
        session = _TraceDecoder(start, records)
        for trace in takewhile(session.follows, _between(reader, Trace, row, end)):
            if block := session.block(trace, span):
                yield block
            if trace.rig_seconds >= span[1]:
                return


def sample_blocks(history: History, span: Span) -> Iterator[Columns]:
    """The samples from the span's start up to its end. Damage is added to `history.problems`."""
    found = 0
    with JournalReader(journal_directory(history.directory)) as reader:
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
