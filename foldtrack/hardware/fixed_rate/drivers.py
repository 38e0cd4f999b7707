"""What a lab writes for hardware with a fixed sample rate: a few plain, blocking methods.

All values are in the device's units: the rig's own, times any sensitivity that the campaign gives.
foldtrack calls the methods from one thread. Any of them may raise `LinkLost` to have the hardware
opened again; any other exception ends the run.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from msgspec import Struct
from numpy.typing import ArrayLike

from foldtrack.methods.arrays import Array
from foldtrack.protocols.campaign import Campaign


class Outputs:
    """What a card is to put out, with one value for each sample."""

    def __init__(
        self, first: int, rows: Array, commands: Array, names: Sequence[str], scale: float = 1.0
    ) -> None:
        # A row has the phase at the sample's start in periods, the forcing, and the parameters.
        self._first, self._rows, self._commands, self._names = first, rows, commands, names
        self._scale = scale

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def first(self) -> int:
        """The number of the first sample. It is 0 at each arming, when the card is to start."""
        return self._first

    @property
    def command(self) -> Array:
        """The feedback, within `limits.command`, and with the forcing within `limits.drive`."""
        return self._scale * self._commands

    @property
    def forcing(self) -> Array:
        """The values whose fundamental, as the card puts them out, is amplitude·cos(phase)."""
        return self._scale * self._rows[:, 1]

    @property
    def parameters(self) -> dict[str, Array]:
        """The amplitude, the frequency in Hz, and any continued constant, by name."""
        values = self._rows[:, 2:].T.copy()
        values[0] *= self._scale
        return dict(zip(self._names, values, strict=True))


class Setpoint(Struct, frozen=True, kw_only=True):
    """With the error e = reference − response, a controller is to put out the forcing, and

        command = gain·e + derivative_gain·e' + offset

    The phase must go on without a jump when the frequency changes.
    """

    number: int  # from 0 at each arming, when the outputs are to come on
    amplitude: float  # the forcing is amplitude·cos(phase)
    frequency: float  # Hz
    constants: Mapping[str, float]  # the continued ones, by name
    reference: tuple[float, ...]  # mean, then the cosine and sine coefficient of each harmonic
    gain: float
    derivative_gain: float
    filter_time: float  # s: the time constant of a low-pass filter on e', which a design counts on
    offset: float
    limit: float  # the command is to be clamped to ± this, which may change with the amplitude


class Driver(ABC):
    #: Whether the hardware's time passes only when it is asked for samples, as in a simulation.
    #: Its clock is then not checked, and the watchdog is patient.
    lockstep: bool = False
    # What `foldtrack check` prints of a built-in driver's device: labels and texts.
    _description: Sequence[tuple[str, str]] = ()
    # Those of the device that are the rig's too, by the names of `Plant.units`.
    _units: Sequence[tuple[str, str]] = ()

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign

    def open(self) -> float | None:
        """Reach the hardware, with its outputs off. Return its sample rate in Hz, if it tells."""
        return None

    @abstractmethod
    def off(self) -> None:
        """Turn the outputs off. It is called after `open` only, even one that raised, but maybe
        twice, and from another thread if a call of yours hangs."""

    def close(self) -> None:  # noqa: B027
        """Release the hardware, after `off`."""


class BufferedCard(Driver):
    """A card whose inputs and outputs share one sample clock."""

    #: The samples by which its converters delay, in and out together. It is read after `open`, and
    #: may be a fraction. `rig.converter_delay` overrules it.
    converter_delay: float | None = None
    #: Whether the output is a smooth curve through its values. If not, each is held for a sample.
    smooth_output: bool = False

    @abstractmethod
    def exchange(self, outputs: Outputs) -> Mapping[str, ArrayLike]:
        """Queue the outputs, and wait for the next `rig.block` samples of the inputs.

        Return the "response" and each channel by name. The first call brings `rig.latency`
        outputs, which are to be queued before the clock starts; each later one brings a block.
        """


class SetpointController(Driver):
    """A device that runs PD about a Fourier series, and streams its samples."""

    #: The most harmonics in its reference.
    harmonics: int = 7

    @abstractmethod
    def write(self, setpoint: Setpoint) -> None:
        """Have the device take these values when it can."""

    @abstractmethod
    def read(self) -> Mapping[str, ArrayLike]:
        """Wait for some further samples, since the first setpoint.

        Return the "phase" in rad, the "response", the "command" without the forcing, and each
        channel by name. If the device tells them, add each sample's number as "sample", and that
        of the setpoint in force as "setpoint". Without the latter, a setpoint is taken to be in
        force once a `read` has returned after its `write`.
        """
