"""The link between a run and its servo."""

import asyncio
import socket

from foldtrack.wiring.servo_link import Link, Opened


async def test_a_thread_never_waits_for_the_reader_and_nothing_is_lost():
    ends = [await asyncio.open_connection(sock=end) for end in socket.socketpair()]
    ours, theirs = (Link(*end, Opened) for end in ends)
    said, heard = [Opened(str(number) * 100_000) for number in range(100)], []

    def say():
        for message in said:
            ours.send(message)
            ours.flush()

    await asyncio.to_thread(say)
    closing = asyncio.create_task(ours.close())
    while (frame := await theirs.receive()) is not None:
        heard += frame
    await asyncio.gather(closing, theirs.close())
    assert heard == said
