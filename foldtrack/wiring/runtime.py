"""The event loop, and the state of the interpreter, in which a run's actors work."""

import asyncio
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from foldtrack.hardware.clock import new_real_loop
from foldtrack.methods.continuation.local_model.regression import one_thread
from foldtrack.protocols.campaign import Campaign, is_real_time
from foldtrack.protocols.journal import Inbox
from foldtrack.sim.clock import VirtualLoop

# Python lets a thread keep the interpreter this long. Its usual 5 ms is a whole sample.
SWITCH_INTERVAL = 0.0005


@contextmanager
def runtime(campaign: Campaign, inbox: Inbox) -> Iterator[Callable[[], asyncio.AbstractEventLoop]]:
    """Gives the maker of the run's event loop."""
    with ExitStack() as undo:
        undo.enter_context(one_thread())
        if not is_real_time(campaign):
            yield partial(VirtualLoop, lambda: inbox.paused)
            return
        undo.enter_context(quick_switching())
        yield new_real_loop


@contextmanager
def quick_switching() -> Iterator[None]:
    before = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_INTERVAL)
    try:
        yield
    finally:
        sys.setswitchinterval(before)
