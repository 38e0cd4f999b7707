"""The program of a run's own process.

Its first line of input is a `RunOrder`. A second line stops the run, and is the reason. So does the
end of the input, which comes however the parent dies: no rig runs on with nobody in charge.
"""

import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO

import msgspec

from foldtrack.batch.signals import catching_signals
from foldtrack.protocols.campaign import Campaign, is_hardware
from foldtrack.protocols.errors import FoldtrackError

# Seconds that a run gets to stop, before its process is ended.
GRACE = 30.0
# The keys that may change when a batch resumes a run: they say only how the rig is reached.
LINK_KEYS = ("port", "baud", "watchdog", "reconnect")
_NICENESS = 10


class RunOrder(msgspec.Struct, frozen=True):
    campaign: Campaign
    directory: str
    resume: bool = False
    plant_copy: str = ""  # stands in for the user's plant file, on a machine that lacks it


class _Stopper:
    """Holds a request to stop that comes before there is a run to take it."""

    def __init__(self) -> None:
        self.reason = ""
        self.forward: Callable[[str], None] = lambda reason: None

    def stop(self, reason: str) -> None:
        self.reason = self.reason or reason
        self.forward(self.reason)


def _execute(order: RunOrder, stopper: _Stopper) -> None:
    # Loaded late, as they take most of the start-up, which should run at the lower priority.
    from foldtrack.logs.history import History
    from foldtrack.user_code import split_reference, stand_ins
    from foldtrack.wiring.execution import Execution

    campaign, directory = order.campaign, Path(order.directory)
    if order.plant_copy:
        stand_ins[split_reference(str(campaign.plant["model"]))[0]] = Path(order.plant_copy)
    if stopper.reason:
        return
    if order.resume:
        link = {f"rig.{key}": getattr(campaign.rig, key) for key in LINK_KEYS}
        if (end := History(directory).end) and end.status == "finished":
            link = {}  # only its files are missing, and a change would arm the rig again
        # The campaign at hand names the code, and never the journal.
        code = {"plant.model": campaign.plant["model"], "rig.driver": campaign.rig.driver}
        execution = Execution.resumed(directory, link | code)
    else:
        execution = Execution.new(campaign, directory)
    stopper.forward = execution.stop
    if stopper.reason:
        execution.stop(stopper.reason)
    history = execution.execute()
    # The parent reads the journal, so it must be told what that does not hold.
    unrecorded = [history.end.reason] if history.end and not History(directory).end else []
    if problems := unrecorded + history.problems:
        raise FoldtrackError("; ".join(problems))


def _take_input() -> IO[bytes]:
    """Standard input under another descriptor, with the null device in its place.

    On Windows, a library that loads looks at descriptor 0, and waits for any read of it to end.
    """
    descriptor = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    # Unbuffered, as a thread that waits in a buffered read would hold up the interpreter's exit.
    return os.fdopen(descriptor, "rb", buffering=0, closefd=False)


def main() -> None:
    orders = _take_input()
    order = msgspec.json.decode(orders.readline(), type=RunOrder)
    if not is_hardware(order.campaign) and hasattr(os, "nice"):
        os.nice(_NICENESS)
    stopper = _Stopper()

    def listen() -> None:
        try:
            stopper.stop(orders.readline().decode().strip() or "the process that started it died")
        finally:
            threading.Event().wait(GRACE)
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    try:
        with catching_signals(stopper.stop):
            _execute(order, stopper)
    except (FoldtrackError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
