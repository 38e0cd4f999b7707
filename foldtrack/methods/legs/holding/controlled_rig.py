"""Holding the rig at a position: the one step of which every procedure is made."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from foldtrack.methods.arrays import Array, length, rms
from foldtrack.methods.continuation.broyden import Reading
from foldtrack.methods.continuation.local_model.slow_states import SlowStates
from foldtrack.methods.control.bending import Bending
from foldtrack.methods.control.feedback import transfer
from foldtrack.methods.control.laws.predictive import pole_of, reach_of
from foldtrack.methods.control.scenarios import DesignModel
from foldtrack.methods.evidence import LIKELY
from foldtrack.methods.identify.modes import Modes
from foldtrack.methods.identify.shaker import Aim, Drive, harmonics_of
from foldtrack.methods.legs.holding.pacing import Pacer
from foldtrack.methods.legs.holding.timekeeper import Timekeeper
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.requests import Computation, Procedure, Setback, T, checked
from foldtrack.methods.packing import unpack, vector
from foldtrack.methods.signals.delay import left_to_shift
from foldtrack.methods.signals.envelope import coefficients_of, phasors, turned
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.signals.remainder import control_is_left, highest_harmonic, remainder
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Failure, Measurement, Order, Regime, Vector
from foldtrack.protocols.rig import Mode, Steering

#: The periods of a short hold. The first has the change to a new order. Two more show whether the
#: rig has followed, and three tell its own ringing from anything new.
GLANCE, LOOK = 3, 4


def _resonance(leg: Leg, modes: Modes | None) -> tuple[complex, float]:
    """The reach and the frequency in rad/s of the mode that a law for one resonance steers."""
    if "control.gain" in leg.automatic or not leg.law.selective:
        return 0j, 0.0
    if leg.law.predicts:
        return reach_of(leg.control), pole_of(leg.control).imag
    if not modes or leg.control.harmonics > 1 or leg.kind.sustains_itself:
        return 0j, 0.0
    prospect = leg.kind.prospect()
    model = DesignModel(prospect, DesignModel(prospect, modes).joined())
    return complex(model.modes.weights[model.main]) / 2 * model.resonant, model.natural


class ControlledRig:
    """Where the forcing is measured, `drive` says what the rig is given for it."""

    def __init__(
        self,
        leg: Leg,
        regime: Regime,
        pacer: Pacer,
        drive: Drive | None,
        keeper: Timekeeper,
        bending: Bending | None = None,
        slow: SlowStates | None = None,
        modes: Modes | None = None,
    ) -> None:
        self.slow = slow
        #: The rate of the resonating mode's envelope for a unit of command, or 0 if unknown.
        self.reach, natural = _resonance(leg, modes)
        rate = abs(self.reach * transfer(leg.control, natural, leg.frequency * leg.samples))
        #: How many times as long as usual the feedback takes, where it must push very gently.
        self.slowness = max(natural / math.tau / (LOOK * float(rate)), 1.0) if rate else 1.0
        self.leg, self.space, self.drive, self.bending = leg, leg.space, drive, bending
        self._bent: tuple[tuple[Vector, Vector], Vector] = ((), ()), ()
        self._regime, self._pacer, self._keeper = regime, pacer, keeper
        self._aimed: tuple[tuple[Vector, Vector], Aim] | None = None

    def aim(self, position: Array, *, anew: bool = False) -> Aim:
        """It stays as it is while the forcing and the reference do, unless it is wanted `anew`."""
        forcing = self.space.parameters(position)[:2]
        if not self.drive:
            return Aim(forcing[0])
        reference = self.space.coefficients(position)
        if anew or not self._aimed or self._aimed[0] != (forcing, reference):
            response = complex(phasors(np.array(reference))[1])
            on_host = self.leg.setup.on_host
            aim = self.drive.aim(self._place(position), forcing[0], response, cancelling=on_host)
            self._aimed = ((forcing, reference), aim)
        return self._aimed[1]

    def _place(self, position: Array) -> Array:
        """What the shaker's reaction depends on: the other parameters, and the amplitude."""
        split = self.space.split
        others = position[:split][np.array(self.space.slots) > 0]
        return np.append(others, length(position[self.space.fundamental]))

    def forces(self, measurement: Measurement) -> Array:
        """The measured forcing in a record, with a period in each row."""
        force = self.rows(measurement.force)
        if not np.isfinite(force).all():
            name = self.leg.setup.force
            raise Setback(Failure("unreadable", f"the channel {name} reads NaN or nothing"))
        return force

    def learn(
        self,
        position: Array,
        response: Array,
        commands: Array,
        force: Array,
        aim: Aim | None = None,
    ) -> None:
        """Improve the drive and the prediction by a record under an aim, or else the latest."""
        aim = aim or self.aim(position)
        applied = np.roll(commands, left_to_shift(self.leg.setup), axis=1)
        if self.bending:
            given = (aim.amplitude, *self.space.parameters(position)[1:])
            self.bending.learn(given, response, applied)
        if not self.drive:
            return
        late, wanted = slice(len(force) // 2, None), self.space.parameters(position)[0]
        size = rms(abs(harmonics_of(force[late])[:, 1]))
        if size < LIKELY * self.drive.noise + wanted / 1e3 < wanted / LIKELY:
            raise RigError(
                f"the channel {self.leg.setup.force} shows no signal any more, though "
                f"the rig is driven for {wanted:.3g}; that channel's sensor has come off, or the "
                "amplifier or the actuator is dead"
            )
        records = response[late], applied[late], force[late]
        self.drive.learn(aim, self._place(position), *records)

    def look(self, position: Array, periods: int) -> Procedure[Measurement]:
        """Track a position for a few periods, on the way to another."""
        self.aim(position, anew=True)
        found = yield from self.hold(position, periods=periods)
        self.learn(
            position, self.rows(found.response), self.rows(found.commands), self.forces(found)
        )
        return found

    def order(
        self,
        position: Array,
        mode: Mode = "track",
        *,
        periods: int = 0,
        accuracy: float = 0.0,
        guarded: bool = True,
        probe: float = 0.0,
        probe_seed: int = 1,
        aim: Aim | None = None,
    ) -> Order:
        """A measured forcing is off while the rig runs free, unless an `aim` is given."""
        amplitude, *others = self.space.parameters(position)
        if not aim and mode == "free" and self.leg.setup.force:
            aim = Aim(self.leg.setup.idle_amplitude)
        aim = aim or (self.aim(position) if self.drive else Aim(amplitude))
        reference = vector(turned(np.array(self.space.coefficients(position)), -aim.turn))
        feedforward = vector(coefficients_of(np.array(aim.harmonics))) if aim.harmonics else ()
        parameters = (aim.amplitude, *others)
        bend = () if mode == "free" else self._bend(parameters, reference)
        steering = Steering(mode, reference, probe, probe_seed, feedforward, bend)
        terms = steering, periods, accuracy, guarded, self._regime
        return Order(parameters, *terms, delay=self._keeper.timing.samples)

    def _bend(self, parameters: Vector, reference: Vector) -> Vector:
        """It stays as it is while the order does, so that a record can be prolonged."""
        if self.bending and self._bent[0] != (parameters, reference):
            found = self.bending.at(parameters, math.hypot(*reference[1:]), self.leg.scale)
            self._bent = (parameters, reference), found
        return self._bent[1]

    def hold(self, position: Array, mode: Mode = "track", **options: Any) -> Procedure[Measurement]:
        """Hold an `order` until it settles or its periods are over, or raise a `Setback`."""
        order = self.order(position, mode, **options)
        found = checked((yield from self._pacer.paced(order)))
        self._keeper.watch(order, found)
        return self._noted(order, found)

    def _noted(self, order: Order, found: Measurement) -> Measurement:
        if self.slow and found.response:
            values = harmonics_of(self.rows(found.response))[:, 1]
            self.slow.take(values, order.parameters[1], found.period)
        return found

    def compute(
        self, function: Callable[[], T], position: Array, mode: Mode = "track", **options: Any
    ) -> Procedure[tuple[T, Measurement]]:
        """Call `function` while the rig is held."""
        computation = Computation(function, self.order(position, mode, **options))
        found = checked((yield from self._pacer.paced(computation)))
        return computation.result, self._noted(computation.meanwhile, found)

    def outlasting(self, position: Array) -> int:
        """The periods in which any slow state settles to a fiftieth."""
        return round(4 * self.slow.seconds * self.space.frequency(position)) if self.slow else 0

    def let_learn(self, position: Array) -> Procedure[Measurement]:
        """Let the law, still free, learn the orbit about a new reference, to engage smoothly."""
        return self.hold(position, "free", periods=GLANCE, guarded=False)

    def as_seen(self, position: Array, measurement: Measurement) -> Array:
        """With the measured response in the place of the reference."""
        return self.space.position(self.space.parameters(position), measurement.coefficients)

    def rows(self, waveform: bytes) -> Array:
        """With a period in each row."""
        return unpack(waveform).reshape(-1, self.leg.samples)

    def read(self, position: Array, accuracy: float) -> Procedure[Reading]:
        """The paper's residual M(p, r) − r. What is left in higher harmonics adds to its error."""
        found = yield from self.hold(position, accuracy=accuracy)
        leg, scale = self.leg, self.space.response_scale
        solved, samples = leg.control.harmonics, leg.samples
        orbit, commands = (
            phasors(project(unpack(waveform), highest_harmonic(solved, samples)) / scale)
            for waveform in (found.response, found.commands)
        )
        frequency = self.space.frequency(position)
        gain = transfer(leg.control, math.tau * frequency * min(solved, 1), frequency * samples)
        left = float(abs(remainder(orbit, commands, solved, found.error) / (gain or 1.0)))
        if left > leg.continuation.tolerance + found.residual:
            raise Setback(control_is_left(solved, orbit))
        residual = np.array(found.coefficients) / scale - position[self.space.split :]
        return Reading(position, residual, math.hypot(found.error, left), found.residual, found)
