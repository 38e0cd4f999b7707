"""Printing text that may hold anything, to a stream that may have closed."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO


def plain(text: str) -> str:
    """Text from a campaign or a journal, without the characters that command a terminal."""
    return "".join(char if char.isprintable() else " " for char in text)


def silence(stream: TextIO) -> None:
    """Send a broken stream to nowhere, or Python would complain of it on leaving."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def say(line: str) -> None:
    """Print a line. A closed pipe or terminal must not end a run."""
    try:
        print(plain(line), flush=True)
    except OSError:
        silence(sys.stdout)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"foldtrack: warning: {plain(warning)}", file=sys.stderr)
