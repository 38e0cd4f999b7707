from collections.abc import Mapping, Sequence
from math import pi
from typing import Any, ClassVar

from foldtrack.sim.plant import Plant, require_not_negative, require_positive

# Wagner's function as two exponentials: 1 − Σ share·exp(−rate·wind·t/semichord).
_SLOW_SHARE, _SLOW_RATE, _FAST_SHARE, _FAST_RATE = 0.165, 0.0455, 0.335, 0.3
_INSTANT = 1 - _SLOW_SHARE - _FAST_SHARE
_LAG_DAMPING, _LAG_STIFFNESS = _SLOW_RATE + _FAST_RATE, _SLOW_RATE * _FAST_RATE
_FROM_LAG = _LAG_STIFFNESS * (_SLOW_SHARE + _FAST_SHARE)
_FROM_LAG_RATE = _SLOW_SHARE * _SLOW_RATE + _FAST_SHARE * _FAST_RATE


class Wing(Plant):
    """An aerofoil on springs in a wind, which heaves by h and pitches by α about its quarter chord.

    With the semichord b, the wind U, the air's added mass a = π·density·b², and S for `coupling`:

    (total_mass + a)·h'' + S·α'' + heave_damping·h' + heave_stiffness·h + a·U·α' + lift = command
    S·h'' + (inertia + 3a·b²/8)·α'' + (pitch_damping + a·b·U)·α' + spring(α) = 0

    The lift follows the downwash h' + U·α + b·α' through the lag w of Wagner's function. The state
    is h, α, w and their rates. The constants are those identified for the flutter rig of the
    University of Bristol (github.com/dawbarton/AeroelasticCBC.jl, first case).
    """

    wind = 18.5
    density = 1.204
    semichord = 0.15
    wing_mass = 5.3
    total_mass = 16.9
    inertia = 0.1724
    unbalance = 0.24
    heave_damping = 14.5756
    heave_stiffness = 3529.4
    pitch_damping = 0.5628
    pitch_stiffness = 54.1162
    quadratic = 751.6
    cubic = 5006.7

    units: ClassVar[Mapping[str, str]] = {
        "response": "m",
        "command": "N",
        "wind": "m/s",
        "density": "kg/m³",
        "semichord": "m",
        "wing_mass": "kg",
        "total_mass": "kg",
        "inertia": "kg·m²",
        "heave_damping": "N·s/m",
        "heave_stiffness": "N/m",
        "pitch_damping": "N·m·s/rad",
        "pitch_stiffness": "N·m/rad",
        "quadratic": "N·m/rad²",
        "cubic": "N·m/rad³",
    }
    defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "forcing": {"amplitude": 0.0, "frequency": 2.3},
        "noise": {"sensor": 0.00011},
    }

    def check(self) -> None:
        require_positive(self, "semichord", "total_mass", "inertia")
        require_not_negative(self, "wind", "density", "wing_mass", "heave_damping", "pitch_damping")
        if (self.wing_mass * self.unbalance * self.semichord) ** 2 >= (
            self.total_mass * self.inertia
        ):
            raise ValueError(
                f"unbalance is {self.unbalance:g}, which no body of this mass and inertia has"
            )

    def initial_state(self) -> Sequence[float]:
        return (0.01, 0.0, 0.0, 0.0, 0.0, 0.0)

    def derivative(
        self, state: Sequence[float], phase: float, command: float, disturbance: float
    ) -> Sequence[float]:
        heave, pitch, lag, heave_rate, pitch_rate, lag_rate = state
        wind, half = self.wind, self.semichord
        added, pace = pi * self.density * half * half, wind / half
        downwash = heave_rate + wind * pitch + half * pitch_rate
        delayed = wind * (_FROM_LAG * pace * lag + _FROM_LAG_RATE * lag_rate)
        lift = added * (wind * pitch_rate + 2 * pace * (_INSTANT * downwash + delayed))
        force = command - lift - self.heave_damping * heave_rate - self.heave_stiffness * heave
        spring = pitch * (self.pitch_stiffness + pitch * (self.quadratic + self.cubic * pitch))
        moment = -spring - (self.pitch_damping + added * half * wind) * pitch_rate
        mass, inertia = self.total_mass + added, self.inertia + 0.375 * added * half * half
        coupling = half * (self.wing_mass * self.unbalance + added / 2)
        determinant = mass * inertia - coupling * coupling
        return (
            heave_rate,
            pitch_rate,
            lag_rate,
            (inertia * force - coupling * moment) / determinant + disturbance,
            (mass * moment - coupling * force) / determinant,
            downwash / half - pace * (_LAG_DAMPING * lag_rate + _LAG_STIFFNESS * pace * lag),
        )
