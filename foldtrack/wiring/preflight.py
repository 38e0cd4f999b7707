"""What is done, and what the user is told, before a rig is armed."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

from foldtrack.campaigns.limits import limit_warnings, limits_in_force
from foldtrack.logs.storage import synced_folder
from foldtrack.protocols.campaign import Campaign, is_hardware, is_real_time

if TYPE_CHECKING:
    from wakepy import Mode

# The kinds of sleep that Linux has here. A container or a virtual machine often has none.
SLEEP_STATES = Path("/sys/power/state")
MAY_SLEEP = (
    "this computer could not be kept awake, and sleep would interrupt the run; make sure that its "
    "power settings never let it sleep"
)


@dataclass
class Briefing:
    limits: str = ""  # those in force; empty for a simulation
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, campaign: Campaign) -> Self:
        """What there is to say of the campaign itself."""
        if not is_hardware(campaign):
            return cls()
        return cls(limits_in_force(campaign), limit_warnings(campaign))

    def lines(self) -> list[str]:
        limits = [f"in force: {self.limits}"] if self.limits else []
        return [*limits, *(f"warning: {warning}" for warning in self.warnings)]

    def log(self) -> None:
        """For a Python caller. Unless it sets up logging, Python prints the warnings."""
        logger = logging.getLogger("foldtrack")
        if self.limits:
            logger.log(logging.WARNING if self.warnings else logging.INFO, "%s", self.lines()[0])
        for warning in self.warnings:
            logger.warning("warning: %s", warning)


@contextmanager
def preflight(campaign: Campaign, directory: Path) -> Iterator[Briefing]:
    """For a run on the real clock, the computer stays awake until the block ends."""
    briefing = Briefing.of(campaign)
    with ExitStack() as stack:
        if is_real_time(campaign):
            if not _stay_awake(stack):
                briefing.warnings.append(MAY_SLEEP)
            if folder := synced_folder(directory):
                briefing.warnings.append(
                    f"{folder} seems to be synced, and a sync program can lock or replace the "
                    "journal while it is written; pause it, or run on a local disk and move the "
                    "run afterwards"
                )
        yield briefing


def _stay_awake(stack: ExitStack) -> bool:
    with suppress(OSError):
        if sys.platform == "linux" and not SLEEP_STATES.read_text().strip():
            return True
    from wakepy import keep  # simulations need not load it

    mode = keep.running(on_fail="pass")
    try:
        mode.__enter__()
    except RuntimeError:  # a way of asking failed half way
        return False
    stack.callback(_let_sleep, mode)
    return bool(mode.active)


def _let_sleep(mode: "Mode") -> None:
    with suppress(Exception):  # the desktop may have gone overnight, and the results must not
        mode.__exit__(None, None, None)
