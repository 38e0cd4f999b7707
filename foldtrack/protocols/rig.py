"""The interface between the actors and any rig: simulated, serial, a lab's own, or a replay.

The rig owns the sample clock. It numbers its samples from 0 at arming, and sample n is taken at
forcing phase 2π·n/samples_per_period, whatever the frequency. The command that answers sample n
acts from sample n + latency until the next command does. Hardware with a fixed sample rate is made
to look like that, in `hardware/fixed_rate`.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, Protocol

from msgspec import Struct

# free: no feedback. capture: plain PD about the reference. track: the campaign's control law.
Mode = Literal["free", "capture", "track"]


class Samples(Struct, frozen=True):
    """Consecutive sensor readings from sample `first` on, with None for each one that was lost.

    A rig that closes the loop itself sends a whole period, with the commands that it computed.
    `channels` has as many values of each further sensor, in its own units, with NaN for a lost one.
    """

    first: int
    counts: Sequence[int | None]
    commands: Sequence[float] = ()
    channels: Mapping[str, Sequence[float]] | None = None


class Steering(Struct, frozen=True):
    """What the feedback does from the start of a period on."""

    mode: Mode
    reference: tuple[float, ...]  # mean, then the cosine and sine coefficient of each harmonic
    probe: float = 0.0  # size of a random binary signal that is added to the command
    probe_seed: int = 1  # from 1 to 2³² − 1
    # A series like the reference, which a loop on the host adds to the command as it acts.
    feedforward: tuple[float, ...] = ()


class Change(Struct, frozen=True):
    """New parameters from sample `at` on: amplitude, frequency, then continued plant constants.

    Only a rig that closes the loop itself gets a `steering`.
    """

    at: int
    parameters: tuple[float, ...]
    steering: Steering | None = None


class TimedChange(Change, frozen=True):
    """For a buffered card, with the timing of the answers to the samples from `at − latency` on."""

    latency: int = 0  # the loop's whole delay, in slots of the grid. It never falls in an arming
    delay: float = 0.0  # the card's own samples of it that lie beyond the queue


class LinkHealth(Struct, frozen=True):
    """Totals since the rig was opened. Latencies are in seconds."""

    samples: int = 0
    lost_frames: int = 0
    corrupt_frames: int = 0
    late_commands: int = 0
    latency_median: float = 0.0  # round trip
    latency_p99: float = 0.0
    response_p99: float = 0.0  # from a sample's arrival at the host to its command's departure


class Rig(Protocol):
    """What a rig must do. A lab's own class is built as `MyRig(campaign)`.

    Any method may raise `LinkLost` to have the rig opened again, or `RigError` to end the run.
    """

    async def open(self) -> None:
        """Reach the rig, and leave its outputs off."""

    async def arm(self, parameters: tuple[float, ...]) -> None:
        """Start forcing with no command, and number the samples from 0."""

    async def read(self) -> Samples:
        """Wait for the samples that follow those last returned."""

    def write(self, first: int, commands: Sequence[float]) -> None:
        """Answer the samples from `first` on, without blocking.

        A rig that closes the loop itself gets its own commands back as a sign of life.
        """

    def change(self, change: Change) -> None:
        """Schedule new parameters, without blocking. A late change acts at once."""

    async def disarm(self) -> None:
        """Turn the forcing and the command off. Safe to call at any time, and twice."""

    async def close(self) -> None:
        """Release the rig. Safe to call at any time, and twice."""

    def health(self) -> LinkHealth | None:
        """The state of the link, or None if there is no link."""
