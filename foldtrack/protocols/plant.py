"""What a model of a rig states. `foldtrack.Plant` adds the integrator."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar


class Equations:
    """A plant gives at least `initial_state` and `derivative`.

    Every public class attribute that is a number or a string is a constant, which `[plant]` may
    set and a campaign may continue. `amplitude`, `frequency` (Hz) and `omega` (rad/s) hold the
    forcing in force.
    """

    #: Campaign tables that suit this plant, such as {"control": {"gain": 3.0}}.
    defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    #: Units of `amplitude`, `response`, `command` and the constants, for labels.
    units: ClassVar[Mapping[str, str]] = {}

    amplitude: float = 0.0
    frequency: float = 1.0
    omega: float = math.tau

    def initial_state(self) -> Sequence[float]:
        """The state when the rig is switched on."""
        raise NotImplementedError

    def derivative(
        self, state: Sequence[float], phase: float, command: float, disturbance: float
    ) -> Sequence[float]:
        """The state's rate of change at the forcing phase ωt. `disturbance` is an acceleration."""
        raise NotImplementedError

    def output(self, state: Sequence[float]) -> float:
        """What the sensor measures."""
        return state[0]

    def channels(self, state: Sequence[float]) -> Mapping[str, float]:
        """What further sensors measure, by name. A campaign picks from them in `[channels]`."""
        return {}

    def check(self) -> None:
        """Raise ValueError, naming the constant, if the constants make no sense."""

    def longest_step(self) -> float:
        """The longest integration step in seconds. Shorten it for fast modes."""
        return 1 / (64 * self.frequency)


def constants_of(model: type[Equations]) -> dict[str, float | str]:
    """A plant's constants with their defaults, in the order of their definition."""
    return {
        name: value if isinstance(value, str) else float(value)
        for ancestor in reversed(model.__mro__)
        for name, value in vars(ancestor).items()
        if not name.startswith("_")
        # A method that came later, such as `channels`, must not take a constant's name from it.
        and callable(getattr(Equations, name, len))
        and isinstance(value, int | float | str)
    }


def set_parameters(plant: Equations, values: Mapping[str, float | str]) -> None:
    """Set forcing parameters and constants by name."""
    for name, value in values.items():
        setattr(plant, name, value)
    plant.omega = math.tau * plant.frequency
