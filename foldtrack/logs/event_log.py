"""events.jsonl: the journal's events, for people and log tools."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import msgspec

from foldtrack.logs.history import History
from foldtrack.logs.replacing import replacing
from foldtrack.protocols.events import (
    AnyEvent,
    Loss,
    Notice,
    SessionEnd,
    SessionStart,
    Withdrawal,
    ZeroShift,
)

EVENT_LOG_NAME = "events.jsonl"


def _level(event: AnyEvent) -> str:
    match event:
        case SessionEnd(status="failed"):
            return "error"
        case Loss() | Withdrawal() | ZeroShift() | Notice(kind="warning" | "link"):
            return "warning"
        case SessionStart() if event.warnings:
            return "warning"
    return "info"


def _write(file: TextIO, events: Iterable[AnyEvent]) -> None:
    for event in events:
        fields = {
            key: msgspec.to_builtins(value)
            for key, value in msgspec.structs.asdict(event).items()
            if not isinstance(value, bytes)
        }
        name = re.sub("(?<!^)(?=[A-Z])", "_", type(event).__name__).lower()
        file.write(json.dumps(fields | {"event": name, "level": _level(event)}) + "\n")


def append_events(directory: Path, events: Iterable[AnyEvent]) -> None:
    with (directory / EVENT_LOG_NAME).open("a", encoding="utf-8", newline="\n") as file:
        _write(file, events)


def rebuild_event_log(history: History) -> None:
    """Write the file anew if a crash or a full disk left it out of step with the journal."""
    path = history.directory / EVENT_LOG_NAME
    if path.is_file():
        with path.open("rb") as lines:
            if sum(line.endswith(b"}\n") for line in lines) == len(history.events):
                return
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        _write(file, history.events)
