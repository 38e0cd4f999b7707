"""The encoder reader: counts in, response out."""

from collections.abc import AsyncIterator, Awaitable, Callable

from foldtrack.methods.signals.clipping import ResponseClipping
from foldtrack.methods.signals.decoding import Decoder
from foldtrack.methods.signals.stillness import Stillness
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Angles
from foldtrack.protocols.rig import Samples
from foldtrack.protocols.setup import Setup


async def encoder(setup: Setup, read: Callable[[], Awaitable[Samples]]) -> AsyncIterator[Angles]:
    decoder, stillness = Decoder(setup), Stillness(setup)
    clipping, expected = ResponseClipping(setup), 0
    while True:
        samples = await read()
        if samples.first != expected:
            raise RigError(f"the rig sent sample {samples.first} when {expected} was due")
        expected += len(samples.counts)
        clipped = clipping.watch(samples.counts)
        values, doubtful, readings = decoder.decode_all(samples.counts)
        still = stillness.watch(samples)
        yield Angles(samples, values, doubtful + clipped, readings, still)
