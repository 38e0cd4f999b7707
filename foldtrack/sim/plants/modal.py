"""The plant of a campaign that `foldtrack fit` wrote."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from math import copysign, cos, exp, hypot, sin, tau

from foldtrack.methods.identify.nonlinear_modes import NonlinearMode, NonlinearModes
from foldtrack.protocols.campaign import Campaign
from foldtrack.sim.plant import Plant

#: By the order of the displacement's derivative.
SENSORS = ("displacement", "velocity", "acceleration")
# The force's rate of following, over the angular frequency of the highest mode.
_QUICKER = 4.0


class _Mode:
    """Its splines as plain numbers, as numpy would take most of a step's time."""

    def __init__(self, mode: NonlinearMode) -> None:
        self._sign, self.shape = copysign(1, mode.table.mass[0]), mode.table.shape
        self.cosine, self.sine = cos(mode.table.lag), sin(mode.table.lag)
        *self._knots, self._end = mode.logarithms.x.tolist()
        self._pieces = mode.logarithms.c.transpose(1, 2, 0).reshape(-1, 12).tolist()

    def acceleration(self, x: float, v: float, force: float, omega: float) -> float:
        size = min(hypot(x, v / omega), self._end)
        piece = bisect_right(self._knots, size) - 1
        a, b, c, d, e, f, g, h, i, j, k, m = self._pieces[piece]
        t = size - self._knots[piece]
        natural = exp(((a * t + b) * t + c) * t + d)
        damping = exp(((e * t + f) * t + g) * t + h)
        mass = self._sign * exp(((i * t + j) * t + k) * t + m)
        return float(force / mass - natural * (2 * damping * v + natural * x))


class Modal(Plant):
    """The campaign's `[[modes]]` under an ideal force. With x at the sensor, each obeys

        x'' + 2·ζ(A)·ω₀(A)·x' + ω₀(A)²·x = F/M(A),   A² = x² + (x'/ω)²

    A is constant on a sine of the forcing's ω, so the orbits are exactly those of `NonlinearModes`.
    The force is a state, as an accelerometer reads it. It follows the command with a short lag,
    and the forcing with none. The state is F, then x and x' of each mode. A velocity's residual is
    at right angles to F, which takes one more state that lags F.
    """

    sensor = "displacement"
    residual_flexibility = 0.0
    residual_inertance = 0.0

    def take(self, campaign: Campaign) -> None:
        self._modes = [_Mode(NonlinearMode(table)) for table in campaign.modes]
        self._forces = {"force", campaign.forcing.measured_by or "force"}
        self._rate = _QUICKER * tau * max(max(table.frequency) for table in campaign.modes)

    def check(self) -> None:
        if self.sensor not in SENSORS:
            raise ValueError(f'sensor is "{self.sensor}"; use one of {", ".join(SENSORS)}')

    def initial_state(self) -> Sequence[float]:
        return (0.0,) * (1 + 2 * len(self._modes) + (self.sensor == "velocity"))

    def longest_step(self) -> float:
        return min(super().longest_step(), 2 / self._rate)

    def derivative(
        self, state: Sequence[float], phase: float, command: float, disturbance: float
    ) -> Sequence[float]:
        force, omega, rate = state[0], self.omega, self._rate
        wanted = self.amplitude * (cos(phase) - omega / rate * sin(phase)) + command
        rates = [rate * (wanted - force)]
        for mode, x, v in zip(self._modes, state[1::2], state[2::2], strict=False):
            rates += (v, mode.acceleration(x, v, force, omega) + disturbance)
        if self.sensor == "velocity":
            rates.append(rate * (force - state[-1]))
        return rates

    def _readings(self, state: Sequence[float]) -> Iterator[float]:
        """Each mode's, from what it would be without a lag, and with one of a right angle."""
        omega = self.omega
        for mode, x, v in zip(self._modes, state[1::2], state[2::2], strict=False):
            if self.sensor == "acceleration":
                prompt, late = mode.acceleration(x, v, state[0], omega), omega * v
            else:
                prompt, late = (v, omega * x) if self.sensor == "velocity" else (x, -v / omega)
            yield mode.cosine * prompt + mode.sine * late

    def output(self, state: Sequence[float]) -> float:
        force, omega = state[0], self.omega
        if self.sensor == "velocity":
            force = self._rate * (force - state[-1]) - omega**2 / self._rate * state[-1]
        elif self.sensor == "acceleration":
            force *= -(omega**2)
        residual = self.residual_flexibility - self.residual_inertance / omega**2
        return sum(self._readings(state)) + residual * force

    def channels(self, state: Sequence[float]) -> Mapping[str, float]:
        values: dict[str, float] = {}
        for mode, reading in zip(self._modes, self._readings(state), strict=True):
            for name, share in mode.shape.items():
                values[name] = values.get(name, 0.0) + share * reading
        return dict.fromkeys(self._forces, state[0]) | values


def state_on(campaign: Campaign, omega: float, motions: Sequence[complex]) -> list[float]:
    """At forcing phase 0, on the orbit whose modes have these complex amplitudes at the sensor."""
    state = [campaign.forcing.amplitude]
    for table, motion in zip(campaign.modes, motions, strict=True):
        prompt = motion * complex(cos(table.lag), sin(table.lag))
        state += (prompt.real, -omega * prompt.imag)
    return state + state[:1] * (campaign.plant["sensor"] == "velocity")


def modes_of(campaign: Campaign) -> NonlinearModes:
    """The same model, for whole orbits."""
    plant = campaign.plant
    return NonlinearModes(
        [NonlinearMode(table) for table in campaign.modes],
        SENSORS.index(str(plant["sensor"])),
        float(plant["residual_flexibility"]),
        float(plant["residual_inertance"]),
    )


def mode_complaints(campaign: Campaign) -> Iterator[str]:
    if campaign.plant["model"] == "modal" and not campaign.modes:
        yield 'plant.model is "modal", which needs [[modes]]; `foldtrack fit` writes them'
    if campaign.plant["model"] != "modal" and campaign.modes:
        yield 'modes[1] is for plant.model = "modal"; set that, or remove the modes'
    for number, mode in enumerate(campaign.modes, 1):
        key, sizes = f"modes[{number}]", mode.amplitude
        if len(sizes) < 2 or sizes[0] or any(low >= high for low, high in pairwise(sizes)):
            yield f"{key}.amplitude must rise from 0, and have two numbers or more"
        for name in ("frequency", "damping_ratio", "mass"):
            if len(values := getattr(mode, name)) != len(sizes):
                yield f"{key}.{name} has {len(values)} numbers; give one for each amplitude"
        if any(mass * mode.mass[0] <= 0 for mass in mode.mass):
            yield f"{key}.mass must be all positive or all negative"
        for name in ("measured", "band", "unexplained"):
            if (span := getattr(mode, name)) and span[0] > span[1]:
                yield f"{key}.{name} must be [low, high], with low below high"
