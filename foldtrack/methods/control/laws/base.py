from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from foldtrack.protocols.campaign import Control


class Law(ABC):
    """Turns the response into the input u of the PD controller."""

    #: Whether u depends on the reference. Without one, a campaign can only step the parameter.
    steerable: ClassVar[bool] = False
    #: Whether u goes through the PD controller. If not, the command is −gain·u, in a capture too.
    proportional_derivative: ClassVar[bool] = True
    #: Whether it acts on the reference's highest harmonic alone, and leaves the others to the rig.
    selective: ClassVar[bool] = False
    #: The keys of [control] that make up a design for it.
    settings: ClassVar[tuple[str, ...]] = ("gain", "derivative_time")
    #: Whether the wire protocol can describe it to a device.
    on_devices: ClassVar[bool] = True

    def __init__(self, control: Control, samples: int) -> None:
        self._control = control
        self._samples = samples

    @classmethod
    def steered(cls, harmonics: int) -> NDArray[np.bool_]:
        """Which coefficients of the reference act."""
        return np.arange(2 * harmonics + 1) >= (2 * harmonics - 1 if cls.selective else 0)

    def retime(self, frequency: float) -> None:  # noqa: B027
        """Take the forcing frequency in Hz, before the first sample and whenever it changes."""

    @abstractmethod
    def error(self, slot: int, response: float, reference: float, engaged: bool) -> float:
        """u at sample `slot` of the period, in response units.

        Called for every sample. While not `engaged`, a law learns the motion as fast as it can,
        so that it takes over without a bump.
        """
