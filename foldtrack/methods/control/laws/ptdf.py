"""The paper's law: a delay learns the harmonics of the orbit that the reference lacks."""

from collections.abc import Iterator
from operator import mul

from msgspec.structs import replace

from foldtrack.methods.control.laws.base import Law, MainMode, Options
from foldtrack.methods.signals.fourier import basis, projector
from foldtrack.protocols.campaign import Control

# The values of R that a design tries. A larger one learns the harmonics sooner, with less margin.
RELAXATIONS = (0.1, 0.25, 0.5)


class ProjectedDelay(Law):
    """Projected time-delayed feedback.

    e(t) = φ(t) − r(t)
    d(t) = (1 − R)·d(t − T) + R·(e − Q_N P_N e)(t − T), with P_N over the period up to t − T
    u(t) = e(t) − d(t)

    The paper delays φ itself. For a steady reference that is the same, as the projection removes
    r. But a moving reference would enter the delayed signal, and ring on for many periods.
    """

    steerable = True
    settings = ("gain", "derivative_time", "relaxation")
    on_devices = True
    chosen_for = "orbit"

    @classmethod
    def learning(cls, control: Control) -> float:
        return control.relaxation

    @classmethod
    def shapes(
        cls, control: Control, mode: MainMode, options: Options
    ) -> Iterator[tuple[float, Control]]:
        for unit, shape in super().shapes(control, mode, options):
            for relaxation in options("relaxation", RELAXATIONS):
                yield unit, replace(shape, relaxation=relaxation)

    def __init__(self, control: Control, samples: int, latency: int = 0) -> None:
        super().__init__(control, samples)
        self._analysis: list[list[float]] = projector(samples, control.harmonics).T.tolist()
        self._synthesis: list[list[float]] = basis(samples, control.harmonics).tolist()
        self._coefficients = [0.0] * (2 * control.harmonics + 1)
        self._window = [0.0] * samples
        self._delayed = [0.0] * samples
        self._relaxation = control.relaxation
        self._mean_only = control.harmonics == 0

    def error(self, slot: int, response: float, reference: float, engaged: bool) -> float:
        offset = response - reference
        change = offset - self._window[slot]
        self._window[slot] = offset
        if self._mean_only:
            projected = self._coefficients[0] = self._coefficients[0] + change / self._samples
        else:
            self._coefficients = [
                value + change * weight
                for value, weight in zip(self._coefficients, self._analysis[slot], strict=True)
            ]
            projected = sum(map(mul, self._coefficients, self._synthesis[slot]))
        delayed = self._delayed[slot]
        relaxation = self._relaxation if engaged else 1.0
        self._delayed[slot] = delayed + relaxation * (offset - projected - delayed)
        return offset - delayed
