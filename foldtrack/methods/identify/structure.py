"""The structure behind the shaker, from a probed record.

The modes that the command excites are those of the structure with its shaker. Fitted against the
measured force instead, the same record gives the structure's own. Near one of them,

    response/force = (iω)^(n − 1) / (2·M·(i·(ω − ω₀) + ζ·ω₀))

with n = 0, 1 or 2 for a sensor of displacement, velocity or acceleration. So the mode's weight
gives the phase of resonance, the kind of sensor, and the modal mass M with its sign.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.identify.mode_errors import weight_error
from foldtrack.methods.identify.modes import Modes, identify_modes
from foldtrack.methods.signals.envelope import basic_envelopes
from foldtrack.protocols.campaign import Forcing, Range
from foldtrack.protocols.messages import Failure

SENSORS = ("a displacement", "a velocity", "an acceleration")
_FORCE_UNITS = ("n", "kn", "mn", "µn", "un", "lbf", "kgf", "newton", "n·m", "nm", "n m")
# Gains that agree to this share are the same. The probe gives them to a few per cent.
_SAME = 0.15
# A lag between two sensors, in rad, of which the user is told.
_NOTABLE_LAG = 0.25


@dataclass(frozen=True)
class Structure:
    """The forcing is the measured one, if there is one."""

    modes: Modes
    path: complex = 1.0  # how the forcing acts, against the input of `modes`
    main: int | None = None  # the mode that resonates in the campaign's range
    order: int = 0  # n
    phase: complex = 1.0  # of the response at resonance, against the forcing, as a unit
    mass: float = math.nan
    channel: str = ""  # that measures the forcing
    is_force: bool = False  # whether that is known to be one
    error: float = 0.0  # of the main mode's weight: a share of the mass, and rad of the phase

    def response(self, omega: Array | float) -> Array:
        """The amplitude for a unit of forcing."""
        return np.asarray(abs(self.path * self.modes.response(omega)))

    @property
    def natural(self) -> float:
        """rad/s"""
        assert self.main is not None
        return float(abs(self.modes.poles[self.main]))

    @property
    def damping(self) -> float:
        assert self.main is not None
        return float(-self.modes.poles[self.main].real / self.natural)

    @property
    def mass_error(self) -> float:
        """As a share. An amplifier that lags bends the resonance too, which no mode describes."""
        return math.hypot(self.error, 2 * self.damping * cmath.phase(self.phase**4) / 4)


def with_shaker(
    forcing: Forcing, band: Range, modes: Modes, response: Array, applied: Array
) -> Structure:
    """Where no force is measured. The forcing was on in the record, which shows how it acts.

    The main mode is sought in the `band`, in rad/s.
    """
    omega, nudge = math.tau * forcing.frequency, 1e-6
    (size, rate, _), (command, _, _) = (
        basic_envelopes(record, 1)[..., 1].mean(axis=1) for record in (response, applied)
    )
    stiffness, beside = 1 / modes.response(omega * np.array([1, 1 + nudge]))
    inertia = (beside - stiffness) / (1j * math.tau * nudge)
    path = (stiffness * size + inertia * rate - command) / forcing.amplitude
    path = 1.0 if abs(path - 1) < _SAME else complex(path)
    if (main := modes.main((omega, omega), band)) is None:
        return Structure(modes, path)
    weight, natural = path * complex(modes.weights[main]), float(abs(modes.poles[main]))
    # Lags hide the kind of sensor from the phase. At a quarter of the frequency, though, the three
    # kinds answer as 1, 1/4 and 1/16.
    slow = float(abs(path * modes.response(natural / 4))) * natural / abs(weight)
    order = min(max(round(-math.log(slow, 4)), 0), 2)
    mass = natural ** (order - 1) / abs(weight)
    error = weight_error(modes, main, response, applied, forcing.frequency)
    return Structure(modes, path, main, order, weight / abs(weight), mass, error=error)


def alone(
    forcing: Forcing, unit: str, band: Range, response: Array, force: Array
) -> Structure | None:
    """From records with a period in each row; None if the force does not explain the response."""
    frequency, name = forcing.frequency, forcing.measured_by
    if (fitted := identify_modes(response, force, frequency)) is None:
        return None
    # The fit takes its input for a staircase, which would act half a sample later.
    delay = 0.5 / (frequency * response.shape[1])
    modes = Modes(
        fitted.poles, fitted.weights * np.exp(-1j * fitted.poles.imag * delay), fitted.direct
    )
    is_force = _is_force(name, unit.strip().lower())
    if (main := modes.main((math.tau * frequency,) * 2, band)) is None:
        return Structure(modes, channel=name, is_force=is_force)
    weight, natural = complex(modes.weights[main]), float(abs(modes.poles[main]))
    quarters = round(cmath.phase(weight) / (math.pi / 2))
    # A displacement and an acceleration differ by their sign, and by their static response.
    static = abs(fitted.response(0.0))
    # A motion over that of its base is 1 at rest, and grows as an acceleration over a force does.
    carried = not is_force and abs(static - 1) < _SAME
    yielding = static * natural > abs(weight) / 2 and not carried
    order = (0 if yielding else 2) if quarters % 2 else 1
    mass = ((1j * natural) ** (order - 1) / 1j**quarters).real / abs(weight)
    error = weight_error(modes, main, response, force, frequency)
    return Structure(modes, 1.0, main, order, 1j**quarters, mass, name, is_force, error)


def _is_force(name: str, unit: str) -> bool:
    """The motion of a base may have either sign against the response, but a force cannot."""
    return unit in _FORCE_UNITS or (not unit and "force" in name.lower())


def wrong_sign(structure: Structure, given: float | None) -> Failure | None:
    """Whether the modal mass has another sign than the `given` one, or than a force implies."""
    name = structure.channel
    if name and (given or structure.is_force) and structure.mass * (given or 1.0) < 0:
        return Failure(
            "diverged",
            f"the channel {name} has the wrong sign: against it, the structure has a modal mass "
            f"of {structure.mass:.3g}. Turn the sign of that channel or of the sensor. If the "
            "sensor's place truly moves against the force in this mode, say so by "
            f"continuation.modal_mass = {structure.mass:.3g}",
        )
    return None


def described(structure: Structure, mode: str) -> str:
    """`mode` is the words for its main mode."""
    name = structure.channel
    if structure.main is None or not name:
        return ""
    words = (
        f"under the {name} alone {mode} is at {structure.natural / math.tau:.4g} Hz, with a "
        f"damping ratio of {structure.damping:.2%}"
    )
    if structure.is_force:
        words += f"; the sensor reads {SENSORS[structure.order]}, "
        words += f"and the modal mass there is {structure.mass:.3g} ± {structure.mass_error:.1%}"
    lag = cmath.phase(structure.phase / structure.modes.weights[structure.main])
    if abs(lag) > _NOTABLE_LAG:
        words += (
            f"; the sensor seems to lag the {name} by {math.degrees(lag):.0f}°, which shifts "
            f"a backbone by {abs(math.tan(lag)) * structure.damping:.2%} in frequency"
        )
    return words
