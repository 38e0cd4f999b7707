"""From a campaign to a fast loop in this process, on a rig that is open."""

import time
from collections.abc import Callable
from contextlib import suppress

from foldtrack.actors.fast_loop import LocalLoop
from foldtrack.actors.hang_watchdog import HangWatchdog
from foldtrack.campaigns.legs import program_of
from foldtrack.hardware.calibration import uncalibrated
from foldtrack.hardware.opening import open_rig, opening_seconds
from foldtrack.protocols.campaign import Campaign, is_hardware
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.events import SessionStart
from foldtrack.protocols.journal import Inbox
from foldtrack.protocols.rig import Rig
from foldtrack.sim.rig import SimulatedRig

NEVER_RETURNED = (
    "a call into the rig never returned, before it was armed; check the rig and its driver, "
    "or allow longer with rig.reconnect"
)


def make_rig(campaign: Campaign, session: SessionStart) -> Rig:
    """Each kind of rig loads only the modules that it needs."""
    if is_hardware(campaign):
        from foldtrack.hardware.connect import hardware_rig

        return hardware_rig(campaign)
    campaign = uncalibrated(campaign)
    if campaign.rig.sample_rate:
        from foldtrack.sim.fixed_rate import SimulatedFixedRateRig

        return SimulatedFixedRateRig(campaign, session.number, session.rig_seconds)
    rig = SimulatedRig(campaign, session.number, session.rig_seconds)
    if campaign.channels:
        from foldtrack.hardware.acquisition import with_channels

        return with_channels(campaign, rig)
    return rig


class Opener:
    def __init__(self, inbox: Inbox, watchdog: HangWatchdog, poll: Callable[[], None]) -> None:
        self._inbox, self._watchdog, self._poll = inbox, watchdog, poll

    def called_off(self) -> str:
        self._poll()
        return self._inbox.ending.reason if self._inbox.ending else ""

    async def open(
        self, campaign: Campaign, session: SessionStart, *, secure: bool = False
    ) -> LocalLoop:
        """To `secure` the rig, its outputs are turned off although this process never armed it."""
        inbox, seconds = self._inbox, opening_seconds(campaign)
        due = time.perf_counter() + seconds
        # With the outputs off, a driver may block for as long as it may wait for its board.
        with self._watchdog.watching(
            lambda: 0 if inbox.ending or time.perf_counter() > due else None
        ):
            rig = make_rig(campaign, session)
            await open_rig(rig, seconds, self.called_off)
            if secure:
                await getattr(rig, "secure", rig.disarm)()
        if self._watchdog.gave_up:
            with suppress(Exception):
                await rig.close()
            raise RigError(NEVER_RETURNED)
        leg, _ = program_of(campaign, session.job)
        stalls = [(f.at, f.at + (f.duration or 0.0)) for f in campaign.faults if f.kind == "stall"]
        return LocalLoop(leg.setup, leg.regime, session, rig, stalls)
