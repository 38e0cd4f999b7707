"""The checks of a session that hold whichever algorithms ran it."""

import numpy as np

from foldtrack.methods.control.limits import command_limit
from foldtrack.methods.packing import unpack
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.events import Record
from foldtrack.protocols.messages import Trace

# A device clamps to the limit as a float32, which may lie just beyond it.
_ROUNDING = 1 + 2**-23


class Audit:
    """Looks at a session's rows in order, from the one after its start."""

    def __init__(self, campaign: Campaign, start_row: int) -> None:
        self._limit = command_limit(campaign.limits)
        self._row, self._sample = start_row, 0

    def fault(self, row: int, record: Record) -> str:
        """What is wrong with this row; empty if nothing is."""
        expected, self._row = self._row + 1, row
        if row != expected:
            return f"row {expected} of the journal is missing"
        if not isinstance(record, Trace):
            return ""
        if record.first != self._sample:
            return f"sample {record.first} follows where {self._sample} should"
        self._sample += len(record.counts) // 4
        commands = unpack(record.commands)
        beyond = commands[~(np.abs(commands) <= self._limit * _ROUNDING)]
        if beyond.size:
            return f"a command of {beyond[0]:g} is beyond limits.command = {self._limit:g}"
        return ""
