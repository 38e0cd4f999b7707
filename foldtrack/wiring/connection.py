"""Opening the rig, here or in the servo's process, and opening it again after a lost link."""

from collections.abc import Callable
from contextlib import suppress

import anyio
from msgspec.structs import replace

from foldtrack.actors.hang_watchdog import HangWatchdog
from foldtrack.actors.troupe import failure_of
from foldtrack.protocols.campaign import Campaign, is_real_time
from foldtrack.protocols.errors import Unsecured
from foldtrack.protocols.events import Outcome, SessionStart
from foldtrack.protocols.fast_loop import FastLoop
from foldtrack.protocols.journal import Inbox
from foldtrack.user_code import load_class, split_reference
from foldtrack.wiring.opener import Opener
from foldtrack.wiring.servo_process import ServoProcess

RECONNECT_PAUSE = 0.5


def _stands_still(campaign: Campaign) -> bool:
    """Whether the rig is known to wait between two reads, as a simulation does.

    A driver's file may reach its hardware as it is run, so that is left to the servo's process
    unless the file speaks of lockstep.
    """
    if not campaign.rig.driver:
        return not is_real_time(campaign)
    path, _ = split_reference(campaign.rig.driver)
    if not (path.is_file() and b"lockstep" in path.read_bytes()):
        return False
    return getattr(load_class(campaign.rig.driver, "rig.driver"), "lockstep", False) is True


class Connection:
    """`poll` brings the operator's requests into the inbox, while the rig keeps the run waiting."""

    def __init__(self, inbox: Inbox, watchdog: HangWatchdog, poll: Callable[[], None]) -> None:
        self._inbox, self._watchdog = inbox, watchdog
        self._here = Opener(inbox, watchdog, poll)
        self._apart = ServoProcess(self._here.called_off)

    async def open(self, campaign: Campaign, session: SessionStart) -> FastLoop:
        return await (self._here if _stands_still(campaign) else self._apart).open(
            campaign, session
        )

    async def close(self, fast: FastLoop) -> None:
        """Release a rig that was never armed, on the way out with another error."""
        with self._watchdog.watching(lambda: None if fast.apart else 0), suppress(Exception):
            await fast.close()

    async def quit(self) -> None:
        await self._apart.quit()

    async def reopen(
        self, campaign: Campaign, session: SessionStart, loss: Outcome
    ) -> FastLoop | Outcome:
        """The rig, or how the run ends if it does not come back in time."""
        deadline = anyio.current_time() + campaign.rig.reconnect
        while not (ending := self._inbox.ending):
            try:
                return await self.open(campaign, session)
            except Exception as error:
                if anyio.current_time() >= deadline or isinstance(error, Unsecured):
                    why = failure_of("opening the rig", error).reason
                    return Outcome("failed", f"{loss.reason}; and it did not come back: {why}")
            await anyio.sleep(RECONNECT_PAUSE)
        return replace(ending, reason=f"{loss.reason}; then {ending.reason}")
