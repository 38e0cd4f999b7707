"""A record of the held rig, which grows until it is long enough."""

from collections.abc import Callable
from copy import copy

import numpy as np

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.requests import Procedure, Setback, T
from foldtrack.methods.signals.channels import digests_in
from foldtrack.methods.signals.measuring import UNREADABLE
from foldtrack.protocols.messages import Failure, Measurement


class Recording:
    """The unbroken periods for which the rig has been held at a position, one in each row."""

    def __init__(self, rig: ControlledRig, position: Array, accuracy: float, fewest: int) -> None:
        self._rig, self._accuracy, self._fewest = rig, accuracy, fewest
        self.position = position
        self.aim = rig.aim(position, anew=True)
        self.response = self.commands = self.force = rig.rows(b"")
        self.digests = digests_in(b"", rig.leg.setup)
        self.latest = Measurement(-2, 0.0, "elapsed")
        self.before: Phasors | None = None  # the slow states, when it began
        self._discarded = 0

    def __len__(self) -> int:
        return len(self.response)

    def so_far(self) -> "Recording":
        return copy(self)

    def extend(self, periods: int) -> Procedure[None]:
        while periods > 0:
            hold = self._rig.hold(self.position, periods=periods, accuracy=self._accuracy)
            self._append((yield from hold))
            periods = self._fewest - len(self)

    def meanwhile(self, function: Callable[[], T]) -> Procedure[T]:
        """Call `function` while the record goes on for a period."""
        result, found = yield from self._rig.compute(
            function, self.position, periods=1, accuracy=self._accuracy
        )
        self._append(found)
        yield from self.extend(self._fewest - len(self))
        return result

    def _append(self, found: Measurement) -> None:
        """After a pause or a gap, the record begins anew."""
        response, commands = self._rig.rows(found.response), self._rig.rows(found.commands)
        digests, force = digests_in(found.digests, self._rig.leg.setup), self._rig.forces(found)
        periods = len(response) * self._rig.leg.continuation.period_multiple
        if found.period - periods == self.latest.period:
            digests = np.concatenate([self.digests, digests])
            response = np.vstack([self.response, response])
            commands = np.vstack([self.commands, commands])
            force = np.vstack([self.force, force])
        else:
            self.before = self._rig.slow.before if self._rig.slow else None
            self._discarded += len(self)
            if self._discarded > self._rig.leg.continuation.patience:
                raise Setback(Failure("unreadable", UNREADABLE))
        self.response, self.commands, self.digests = response, commands, digests
        self.force, self.latest = force, found
        self._rig.learn(self.position, response, commands, force)
