"""The base of every simulated plant: its equations, and a way to integrate them."""

from collections.abc import Sequence

from foldtrack.protocols.plant import Equations


class Plant(Equations):
    """Subclass this, and give `initial_state` and `derivative`. See docs/plants.md."""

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


def require_positive(plant: Plant, *constants: str) -> None:
    for name in constants:
        if (value := getattr(plant, name)) <= 0:
            raise ValueError(f"{name} is {value:g}; it must be more than 0")


def require_not_negative(plant: Plant, *constants: str) -> None:
    for name in constants:
        if (value := getattr(plant, name)) < 0:
            raise ValueError(f"{name} is {value:g}; it must be 0 or more")
