"""What watching and probing the free rig have shown."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.identify.modes import Modes
from foldtrack.methods.identify.shaker import Drive
from foldtrack.methods.identify.structure import Structure
from foldtrack.protocols.messages import Choices, Failure, Measurement
from foldtrack.protocols.origin import Origin


@dataclass(frozen=True)
class Findings:
    """For the choice of the scales and the controller."""

    orbit: Array  # one period at the start
    noise: float  # the sensor's standard deviation
    quiet: Array  # some periods without a probe
    modes: Modes | None = None
    remark: str = ""
    structure: Structure | None = None
    heading_for: float = 0.0  # the amplitude of the start, once it has built up
    sharpest: Modes | None = None  # with no more damping than is certain

    @classmethod
    def inherited(cls, origin: Origin) -> "Findings":
        """An earlier run's. The start of the new one may be unstable, and cannot be probed."""
        orbit, modes = np.array(origin.response), Modes.of(origin.modes) if origin.modes else None
        return cls(
            orbit, origin.noise, orbit[None], modes, "the rig is as the earlier run found it"
        )


class Trial(NamedTuple):
    """A record of the free rig under a probe of the right size."""

    size: float
    seed: int
    record: Measurement
    spare_seed: int  # for another


class Probed(NamedTuple):
    """What came of the probing. Only some legs need more than the choices."""

    choices: Choices | Failure
    structure: Structure | None = None
    drive: Drive | None = None
    unforced: Array | None = None  # some periods of the rig before anything drove it
    blurred: bool = False  # whether the probe may have bent the spring
