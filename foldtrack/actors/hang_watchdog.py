"""Watching the actors' thread from outside.

The supervisor shares an event loop with the actors, so it cannot notice a call that blocks that
loop, such as a hung driver.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

LOOK_SECONDS = 0.1
# Looks, not seconds on a clock, so that a suspended process is not blocked when it wakes.
BLOCKED_LOOKS = 100


class Blocked(Exception):
    """The work shows no sign of life, and has been left behind."""


def run_watched(work: Callable[[], T], pulse: Callable[[], object]) -> T:
    """Do the work in a thread. `pulse` must keep changing, or give None while it need not."""
    future = Future[T]()

    def attempt() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    # A daemon, so that the process can end without it.
    threading.Thread(target=attempt, name="foldtrack actors", daemon=True).start()
    before, still = None, 0
    while wait([future], LOOK_SECONDS).not_done:
        now = pulse()
        before, still = now, still + 1 if now is not None and now == before else 0
        if still >= BLOCKED_LOOKS:
            raise Blocked
    return future.result()


class HangWatchdog:
    """Runs work in which only some stretches have to show life."""

    def __init__(self) -> None:
        self._pulse: Callable[[], object] | None = None
        #: Whether the work was left behind. If it ever wakes, it must not arm the rig.
        self.gave_up = False

    def run(self, work: Callable[[], T]) -> T:
        try:
            return run_watched(work, lambda: pulse() if (pulse := self._pulse) else None)
        except Blocked:
            self.gave_up = True
            raise

    @contextmanager
    def watching(self, pulse: Callable[[], object]) -> Iterator[None]:
        """Follow this pulse. Every call into a rig belongs in such a block."""
        self._pulse = pulse
        try:
            yield
        finally:
            self._pulse = None
