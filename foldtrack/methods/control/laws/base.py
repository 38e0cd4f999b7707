"""What a control law must do, and what it may say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.protocols.campaign import Control
from foldtrack.protocols.rig import Steering

#: A resonance that the host's loop may damp at once or only late, an equilibrium, or another orbit.
Purpose = Literal["resonance", "late resonance", "equilibrium", "orbit"]
#: Takes a key of [control] and the values worth trying, and gives those that may be tried.
Options = Callable[[str, Iterable[float]], list[float]]

# The leads that a design tries, as derivative time × the main mode's frequency: from a plain spring
# to an almost plain damper, about 15° apart.
LEADS = (0.0, 0.4, 0.8, 1.3, 2.0, 3.5, 7.0)


class MainMode(NamedTuple):
    """What a design knows of the mode that the controller has to tame."""

    natural: float  # its frequency, rad/s
    damper: complex  # the gain at that frequency that adds damping alone, and is as stiff as it
    static: float  # the rig's static stiffness, in command per unit of response
    resonant: bool  # whether folds will come from its resonance, or else from that stiffness
    late: float  # the loop's delay, in rad of the forcing
    may_lag: bool = False  # whether the derivative time may be negative
    wide: bool = False  # whether to offer more shapes, as the usual ones have not served


def lead_of(time: float, rate: Phasors | complex, smoothing: float = 0.0) -> Phasors:
    """PD with a gain of 1, where to differentiate is to multiply by `rate`.

    The derivative's filter has the time constant `smoothing`. Under a negative derivative `time`
    it has that one, which makes the whole a first-order lag.
    """
    return np.asarray(1 + time * rate / (1 + max(smoothing, -time) * rate))


class Law(ABC):
    """Turns the response into the input u of the PD controller."""

    #: Whether u depends on the reference. Without one, a campaign can only step the parameter.
    #: Every law must say this, as a run would take a wrong default for an orbit of the rig.
    steerable: ClassVar[bool]
    #: Whether u is ever other than 0.
    acts: ClassVar[bool] = True
    #: Whether u goes through the PD controller. If not, the command is −gain·u, in a capture too,
    #: and the law has a `transfer` and `shapes` of its own.
    proportional_derivative: ClassVar[bool] = True
    #: Whether it acts on the reference's highest harmonic alone, and leaves the others to the rig.
    selective: ClassVar[bool] = False
    #: Whether it works from a model of the mode, which its settings and a steering's `bend` give.
    predicts: ClassVar[bool] = False
    #: The keys of [control] that make up a design for it: the gain, then its main shaping key.
    settings: ClassVar[tuple[str, ...]] = ("gain", "derivative_time")
    #: Whether the wire protocol can describe it to a device.
    on_devices: ClassVar[bool] = False
    #: What a run that names no law chooses this one for, if anything.
    chosen_for: ClassVar[Purpose | None] = None

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "steerable"):
            raise TypeError(f"the law {cls.__name__} must set `steerable` to True or False")

    def __init__(self, control: Control, samples: int, latency: int = 0) -> None:
        self._control = control
        self._samples = samples

    @classmethod
    def steered(cls, harmonics: int) -> NDArray[np.bool_]:
        """Which coefficients of the reference act."""
        return np.arange(2 * harmonics + 1) >= (2 * harmonics - 1 if cls.selective else 0)

    @classmethod
    def learning(cls, control: Control) -> float | None:
        """If the law is plain PD about a reference whose harmonics above N follow the response:
        the share of their error that they take up each period. Otherwise None.

        Only such a law runs on a controller that takes setpoints.
        """
        return None

    @classmethod
    def transfer(cls, control: Control, omega: Array | float, sample_rate: float) -> Phasors:
        """−command over an error at ω rad/s, in a harmonic that the law acts on."""
        difference = -np.expm1(-1j * omega / sample_rate) * sample_rate
        return np.asarray(control.gain * lead_of(control.derivative_time, difference))

    @classmethod
    def shapes(
        cls, control: Control, mode: MainMode, options: Options
    ) -> Iterator[tuple[float, Control]]:
        """The settings that a design tries, each with the gain that is as stiff as the mode."""
        units = (abs(mode.damper), -abs(mode.damper)) if mode.resonant else (2 * mode.static,)
        # A lag makes a damper of a sensor that is deaf to a constant force, as an accelerometer is.
        # With any other it would damp only by taking the rig's static stiffness away.
        deaf = mode.resonant and abs(mode.static) > 2 * abs(mode.damper)
        lags = np.negative(LEADS[1:] if mode.may_lag and deaf else ())
        times = options("derivative_time", np.append(LEADS, lags) / mode.natural)
        for unit, time in product(units, times):
            lead = complex(lead_of(time, 1j * mode.natural))
            if not mode.resonant or (unit * lead / mode.damper).real > 0:
                yield unit / abs(lead), replace(control, derivative_time=time)

    def steer(self, steering: Steering) -> None:  # noqa: B027
        """Take a new order, between two periods. A `retime` follows."""

    def retime(self, frequency: float) -> None:  # noqa: B027
        """Take the forcing frequency in Hz, before the first sample and whenever it changes."""

    @abstractmethod
    def error(self, slot: int, response: float, reference: float, engaged: bool) -> float:
        """u at sample `slot` of the period, in response units.

        Called for every sample. While not `engaged`, a law learns the motion as fast as it can,
        so that it takes over without a bump. Keep it linear, and to plain arithmetic: a design
        passes arrays in place of the numbers and the settings, and `chart` differentiates it.
        """
