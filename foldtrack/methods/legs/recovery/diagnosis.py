"""Whether the rig is still sound, and if not, which part of it is at fault.

A loss under feedback says little of its cause. The first point, though, is stable, and was measured
while all was well. So the rig is examined there with the loop open, in two steps.

1. Whatever it is doing, the forcing should push it as before. If it does not, or pushes the other
   way, the loop is not closed again.
2. Put on the first point and let go, it should stay there. If it rings its way to another orbit,
   the ratio of the two is a gain's change times the specimen's, and the ringing gives the latter.

A measured force splits a gain's change between the amplifier, the sensor and the force's own cell.
"""

import cmath
import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy, deepcopy
from typing import Literal, NamedTuple

from foldtrack.methods.arrays import Phasors
from foldtrack.methods.evidence import CERTAIN, LIKELY, MEASURABLE, RESTLESS
from foldtrack.methods.identify.modes import Modes
from foldtrack.methods.identify.ringing import Estimate, Ringing
from foldtrack.methods.identify.shaker import Aim, harmonics_of
from foldtrack.methods.legs.holding.controlled_rig import LOOK, ControlledRig
from foldtrack.methods.legs.holding.timekeeper import SLIPPING
from foldtrack.methods.legs.requests import Procedure, Setback
from foldtrack.methods.legs.steps.capturing import AFTER_HOLDING, capture
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.events import Point

#: The periods of a look at the free rig. They span a beat with a mode that lies 5% off.
WATCHED = 20
# An effect below this share of what it was has gone. A force that is aimed afresh misses by less.
FAINT = 0.25
# The share by which a sound rig may fail to repeat an orbit, however well that is measured.
REPEATS = 0.03
# The relative error of a probed mode's frequency, with the bending of a small motion.
_PROBED = 0.002
# Looks at the push. Most rigs need one, but a large ringing may have to die down first.
_MOST_PUSHES = 6
# Looks in which a controller must bring the rig to a stand on its first point.
_MOST_LOOKS = 12


class Diagnosis(NamedTuple):
    state: Literal["sound", "unknown", "passed", "reversed", "faulty"]
    text: str = ""  # the fault


class _Look(NamedTuple):
    values: Phasors  # the fundamental in each period, in scales
    mean: float  # in scales
    driven: complex  # the measured force less the shaker's reaction, over what is expected; or 1


class Examination:
    """Of a rig that had the orbit `first`, and these `modes` if it was probed. It is left free."""

    def __init__(self, rig: ControlledRig, first: Point, modes: Modes | None) -> None:
        self._rig, self._first, self._position = rig, first, rig.space.locate(first)
        self._orbit = complex(*self._position[rig.space.fundamental]).conjugate()
        self._tolerance, self._cell = rig.leg.continuation.tolerance, rig.leg.setup.force
        self._omega = math.tau * rig.space.frequency(self._position)
        main = modes.main((self._omega, self._omega)) if modes else None
        self._pole = complex(modes.poles[main]) if modes and main is not None else None
        if rig.drive:  # what it has learnt since may be the fault's
            rig.drive.restore()
        aim = rig.aim(self._position, anew=True)
        self._aim = Aim(first.drive_amplitude or aim.amplitude, aim.turn)

    def of_forcing(self) -> Procedure[Diagnosis]:
        """The first step. The loop stays open throughout."""
        with suppress(Setback):
            yield from self._within_limits()
            return (yield from self._push())
        return Diagnosis("unknown")

    def _within_limits(self) -> Procedure[None]:
        """A rig that is beyond a limit is left unforced until it is well back."""
        aim, periods = self._aim, 1
        for _ in range(_MOST_LOOKS * LOOK):
            with suppress(Setback):
                yield from self._rig.hold(
                    self._position, "free", periods=periods, guarded=False, aim=aim
                )
                return
            aim, periods = Aim(self._rig.leg.setup.idle_amplitude), WATCHED

    def _look(self) -> Procedure[_Look]:
        rig, scale = self._rig, self._rig.space.response_scale
        options = {"periods": WATCHED + 1, "accuracy": self._tolerance, "guarded": False}
        record = yield from rig.hold(self._position, "free", aim=self._aim, **options)
        response, driven = rig.rows(record.response)[1:], 1 + 0j
        if rig.drive:
            driven = complex(rig.drive.unexplained(response, rig.forces(record)[1:]).mean())
            driven /= rig.drive.path * self._aim.amplitude
        values = harmonics_of(response)[:, 1] * cmath.exp(1j * self._aim.turn) / scale
        return _Look(values, float(response.mean()) / scale, driven)

    def _fit(self, look: _Look, *, large: bool) -> Ringing:
        return Ringing(look.values, self._tolerance / 100, large=large)

    def _multiplier(self, pole: complex) -> complex:
        return cmath.exp(math.tau * pole / self._omega)

    def _push(self) -> Procedure[Diagnosis]:
        """A forcing is dead once two looks in a row show that, as a dropout passes."""
        dead, rings = [False], False
        for _ in range(_MOST_PUSHES):
            look = yield from self._look()
            fit = self._fit(look, large=True)
            multiplier = self._multiplier(self._pole) if self._pole else fit.multiplier.value
            effect, error = fit.push.over((1 - multiplier) * self._orbit or math.nan)
            rings |= abs(look.values[0]) - abs(look.values[-1]) > MEASURABLE * fit.misfit
            # Without the mode, a reversal looks like a resonance that has moved past the forcing.
            if self._pole and abs(effect + 1) + CERTAIN * error < 2 * FAINT:
                culprit = self._culprit(effect, look.driven)
                text = f"the forcing now moves the rig the other way, so {culprit} is reversed"
                return Diagnosis("reversed", text)
            if abs(effect) - error > FAINT and (effect.real > 0 or not self._pole):
                passed = "the forcing had no effect for a while, as when an amplifier drops out"
                return Diagnosis("passed", passed) if any(dead) else Diagnosis("unknown")
            dead.append(abs(effect) + LIKELY * error < FAINT)
            if all(dead[-2:]):
                return Diagnosis("faulty", self._dead(look.driven, rings=rings))
        return Diagnosis("unknown")

    def _dead(self, driven: complex, *, rings: bool) -> str:
        if self._cell and abs(driven) > 2 * FAINT:
            return (
                f"the channel {self._cell} shows the forcing, but the response shows next to "
                "nothing of it, so the sensor has failed or the specimen is stuck"
            )
        if rings or self._cell:
            sign = "the sensor shows the rig ringing down" if rings else "no force is measured"
            return (
                f"the forcing has next to no effect any more, and {sign}, so the amplifier or the "
                "actuator is dead"
            )
        return (
            "the forcing has next to no effect any more, so the amplifier, the actuator or the "
            "sensor is dead"
        )

    def _culprit(self, response: complex, force: complex) -> str:
        """The part whose gain explains these ratios, of the response and of a measured force."""
        if not self._cell:
            return "the amplifier or the sensor"
        misses = {
            "the amplifier": abs(response - force),
            "the sensor": abs(force - 1),
            f"the channel {self._cell}": abs(response - 1),
        }
        return min(misses, key=misses.__getitem__)

    def _put_back(self) -> Procedure[bool]:
        """Whether the controller brings the rig to a stand, at the first point if that holds."""
        rig = copy(self._rig)
        if rig.bending:  # what that has learnt since may be the fault's, or may be needed later
            rig.bending = deepcopy(rig.bending)
            rig.bending.restore()
        with suppress(Setback):
            yield from capture(rig, self._position, AFTER_HOLDING)
            for _ in range(_MOST_LOOKS):
                record = yield from rig.hold(self._position, periods=round(LOOK * rig.slowness))
                values = harmonics_of(rig.rows(record.response))[:, 1] / rig.space.response_scale
                if abs(values[-1] - values[0]) < self._tolerance:
                    return True
        return False

    def of_orbit(self, *, may_hold: bool = True) -> Procedure[Diagnosis]:
        """The second step. A change counts once two looks in a row show it."""
        held, strained = False, None
        if self._rig.slow and self._rig.slow.heats:
            for _ in range(self._rig.outlasting(self._position) // WATCHED):
                yield from self._look()
        try:
            held = may_hold and (yield from self._put_back())
        except RigError as error:
            strained = error
        found = self._compared((yield from self._look()), held=held)
        if found.state == "faulty":
            again = self._compared((yield from self._look()), held=held)
            found = found if again.state == "faulty" else Diagnosis("unknown")
        if strained and found.state != "faulty":
            raise strained
        return found

    def _compared(self, look: _Look, *, held: bool) -> Diagnosis:
        """A rig that was not `held` may be on another of its orbits, or far from linear."""
        fit, rig, size = self._fit(look, large=False), self._rig, abs(self._orbit)
        (orbit, error), force = fit.orbit, 1 + 0j
        if abs(look.mean - self._position[rig.space.split]) > RESTLESS:
            return Diagnosis("unknown")  # in another well, perhaps
        if drive := rig.drive:
            given = drive.path * cmath.rect(self._aim.amplitude, self._aim.turn)
            force = look.driven * given + drive.reaction * rig.space.response_scale * orbit
            force /= rig.space.parameters(self._position)[0]
        doubt = CERTAIN * math.hypot(error, self._first.distance_error)
        # Under another force, the orbit is in proportion only as far as the rig is linear.
        allowed = max(doubt, self._tolerance / 2, REPEATS * size) + FAINT * size * abs(force - 1)
        if abs(orbit - force * self._orbit) < allowed and abs(abs(force) - 1) < FAINT:
            return Diagnosis("sound" if doubt < FAINT * size else "unknown")
        ratio = orbit / self._orbit
        seen = (
            f"the response at the first point is {abs(ratio):.2f} times what it was, and has "
            f"turned by {round(math.degrees(cmath.phase(ratio)))}°"
        )
        for cause, text in self._causes(fit.multiplier, ratio, force, look.driven):
            if held or cause == "gain":
                return Diagnosis("faulty", f"{seen}. {text}")
        return Diagnosis("unknown")

    def _causes(
        self, multiplier: Estimate, ratio: complex, force: complex, driven: complex
    ) -> Iterator[tuple[str, str]]:
        culprit = self._culprit(ratio, force)
        clips = "" if "amplifier" not in culprit else ", or the amplifier clips"
        gain = f"the gain or the delay of {culprit} has changed{clips}"
        turned = max(abs(ratio - 1), abs(force - 1)) < FAINT and abs(abs(ratio) - 1) < REPEATS
        if self._rig.leg.setup.is_card and turned:
            gain = f"the loop's delay has changed, {SLIPPING}"
        if (old := self._pole) and multiplier.value:
            rate = self._omega / math.tau
            new = old + rate * cmath.log(multiplier.value / self._multiplier(old))
            error = math.hypot(rate * multiplier.error / abs(multiplier.value), _PROBED * abs(old))
            share = (old - 1j * self._omega) / (new - 1j * self._omega)
            doubt = LIKELY * error / abs(new - 1j * self._omega)
            specimen, rest = abs(share - 1), abs(ratio / share - 1)
            if specimen > max(doubt, 2 * rest):
                yield "specimen", f"The specimen has changed: {_moved(old, new)}"
            elif max(rest, abs(force - 1)) > max(doubt, 2 * specimen):
                yield "gain", f"The specimen rings as it did, so {gain}"
        if abs(driven - 1) > FAINT:  # which no specimen can bring about
            yield "gain", f"The force no longer fits the drive, so {gain}"
        yield "either", f"The specimen has changed, or {gain}"


def _moved(old: complex, new: complex) -> str:
    """The larger part of a pole's move. The smaller is lost in the errors."""
    if abs((new - old).imag) > abs((new - old).real):
        return f"it rang at {old.imag / math.tau:.4g} Hz, and now at {new.imag / math.tau:.4g} Hz"
    return f"its damping ratio was {-old.real / abs(old):.2%}, and is {-new.real / abs(new):.2%}"
