"""The logger: everything that the actors say, to the journal, in one order."""

from foldtrack.actors.channels import Channel
from foldtrack.protocols.events import Record
from foldtrack.protocols.journal import Sink


async def logger(records: Channel[Record], sink: Sink) -> None:
    while True:
        sink.write([await records.receive(), *records.drain()])
