"""The signals that ask a process to stop its runs."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    if hasattr(signal, name)
]


@contextmanager
def catching_signals(stop: Callable[[str], None]) -> Iterator[list[int]]:
    """Each signal only asks to stop, so a second one cannot cut the safe stop short."""
    caught: list[int] = []

    def handle(number: int, _: object) -> None:
        caught.append(number)
        stop(f"interrupted by {signal.Signals(number).name}")

    # Under nohup, a hang-up is meant to be ignored.
    ignored = [n for n in _SIGNALS if n.name == "SIGHUP" and signal.getsignal(n) is signal.SIG_IGN]
    before = {n: signal.signal(n, handle) for n in _SIGNALS if n not in ignored}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
