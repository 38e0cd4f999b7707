"""The one door to the rig's outputs."""

from array import array
from collections.abc import Sequence

from foldtrack.methods.control.limits import clamp, command_limit, objection, refusal
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.rig import Change, Rig, Steering
from foldtrack.protocols.setup import Setup


class Guard:
    """Enforces the campaign's limits. No actor can reach the outputs by another way."""

    def __init__(self, setup: Setup, rig: Rig) -> None:
        self._setup = setup
        self._rig = rig
        limit = command_limit(setup.limits)
        # Rigs carry a float32, and rounding to it must not cross the limit.
        self._limit = limit if array("f", [limit])[0] <= limit else limit * (1 - 2**-23)
        self._shut = False

    async def arm(self, parameters: tuple[float, ...]) -> None:
        if reason := refusal(self._setup, parameters):
            raise RigError(reason)
        await self._rig.arm(parameters)

    def clamped(self, commands: Sequence[float]) -> list[float]:
        limit = self._limit
        return [value if -limit <= value <= limit else clamp(value, limit) for value in commands]

    def write(self, first: int, commands: Sequence[float]) -> list[float]:
        """Send the commands, clamped, and return them as sent."""
        sent = self.clamped(commands)
        if not self._shut:
            self._rig.write(first, sent)
        return sent

    def change(self, change: Change, steering: Steering) -> str:
        """Pass on a change that goes with this steering, or return why not."""
        reason = objection(self._setup, change.parameters, steering)
        if not reason and not self._shut:
            self._rig.change(change)
        return reason

    async def disarm(self) -> None:
        """Make the rig safe. Nothing passes afterwards, whatever the actors still do."""
        self._shut = True
        await self._rig.disarm()
