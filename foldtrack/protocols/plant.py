"""The model behind a simulated rig."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar


class Plant:
    """Subclass this, and give `initial_state` and `derivative`.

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

    def check(self) -> None:
        """Raise ValueError, naming the constant, if the constants make no sense."""

    def longest_step(self) -> float:
        """The longest integration step in seconds. Shorten it for fast modes."""
        return 1 / (64 * self.frequency)

    def advance(
        self, state: Sequence[float], phase: float, step: float, command: float, disturbance: float
    ) -> Sequence[float]:
        """One classical Runge-Kutta step of `step` seconds with the inputs held."""
        half = step / 2
        middle = phase + self.omega * half

        def slope(rate: Sequence[float], time: float, at: float) -> Sequence[float]:
            moved = [value + time * change for value, change in zip(state, rate, strict=True)]
            return self.derivative(moved, at, command, disturbance)

        first = self.derivative(state, phase, command, disturbance)
        second = slope(first, half, middle)
        third = slope(second, half, middle)
        fourth = slope(third, step, phase + self.omega * step)
        return [
            value + step / 6 * (a + 2 * (b + c) + d)
            for value, a, b, c, d in zip(state, first, second, third, fourth, strict=True)
        ]


def constants_of(model: type[Plant]) -> dict[str, float | str]:
    """A plant's constants with their defaults, in the order of their definition."""
    return {
        name: value if isinstance(value, str) else float(value)
        for ancestor in reversed(model.__mro__)
        for name, value in vars(ancestor).items()
        if not name.startswith("_")
        and not hasattr(Plant, name)
        and isinstance(value, int | float | str)
    }


def set_parameters(plant: Plant, values: Mapping[str, float | str]) -> None:
    """Set forcing parameters and constants by name."""
    for name, value in values.items():
        setattr(plant, name, value)
    plant.omega = math.tau * plant.frequency
