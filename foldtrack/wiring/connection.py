"""Opening the rig, and opening it again after a lost link."""

import time
from collections.abc import Callable
from contextlib import suppress

import anyio
from msgspec.structs import replace

from foldtrack.actors.hang_watchdog import HangWatchdog
from foldtrack.actors.supervisor import failure_of
from foldtrack.hardware.acquisition import with_channels
from foldtrack.hardware.opening import open_rig, opening_seconds
from foldtrack.protocols.campaign import Campaign, is_hardware
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.events import Outcome, SessionStart
from foldtrack.protocols.journal import Inbox
from foldtrack.protocols.rig import Rig
from foldtrack.sim.fixed_rate import SimulatedFixedRateRig
from foldtrack.sim.rig import SimulatedRig

RECONNECT_PAUSE = 0.5
NEVER_RETURNED = (
    "a call into the rig never returned, before it was armed; check the rig and its driver, "
    "or allow longer with rig.reconnect"
)


def make_rig(campaign: Campaign, session: SessionStart) -> Rig:
    if not is_hardware(campaign):
        if campaign.rig.sample_rate:
            return SimulatedFixedRateRig(campaign, session.number, session.rig_seconds)
        return with_channels(campaign, SimulatedRig(campaign, session.number, session.rig_seconds))
    from foldtrack.hardware.connect import hardware_rig  # simulations need no serial library

    return hardware_rig(campaign)


class Connection:
    """`poll` brings the operator's requests into the inbox, while the rig keeps the run waiting."""

    def __init__(self, inbox: Inbox, watchdog: HangWatchdog, poll: Callable[[], None]) -> None:
        self._inbox, self._watchdog, self._poll = inbox, watchdog, poll

    async def open(self, campaign: Campaign, session: SessionStart) -> Rig:
        inbox, seconds = self._inbox, opening_seconds(campaign)
        due = time.perf_counter() + seconds

        def called_off() -> str:
            self._poll()
            return inbox.ending.reason if inbox.ending else ""

        # With the outputs off, a driver may block for as long as it may wait for its board.
        with self._watchdog.watching(
            lambda: 0 if inbox.ending or time.perf_counter() > due else None
        ):
            rig = make_rig(campaign, session)
            await open_rig(rig, seconds, called_off)
        if self._watchdog.gave_up:
            await self.close(rig)
            raise RigError(NEVER_RETURNED)
        return rig

    async def close(self, rig: Rig) -> None:
        """Release a rig that was never armed, on the way out with another error."""
        with self._watchdog.watching(lambda: 0), suppress(Exception):
            await rig.close()

    async def reopen(
        self, campaign: Campaign, session: SessionStart, loss: Outcome
    ) -> Rig | Outcome:
        """The rig, or how the run ends if it does not come back in time."""
        deadline = anyio.current_time() + campaign.rig.reconnect
        while not (ending := self._inbox.ending):
            try:
                return await self.open(campaign, session)
            except Exception as error:
                if anyio.current_time() >= deadline:
                    why = failure_of("opening the rig", error).reason
                    return Outcome("failed", f"{loss.reason}; and it did not come back: {why}")
            await anyio.sleep(RECONNECT_PAUSE)
        return replace(ending, reason=f"{loss.reason}; then {ending.reason}")
