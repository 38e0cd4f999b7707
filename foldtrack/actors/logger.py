"""The logger: everything that the actors say, to the journal, in one order."""

import anyio

from foldtrack.actors.channels import Channel
from foldtrack.protocols.events import Record
from foldtrack.protocols.journal import Sink

# Records are left to gather for this long, as waking for each would slow the ring.
GATHER_SECONDS = 0.05


async def logger(records: Channel[Record], sink: Sink) -> None:
    while True:
        first = await records.receive()
        try:
            await anyio.sleep(GATHER_SECONDS)
        finally:
            sink.write([first, *records.drain()])
