"""Holding the rig at a position: the one step of which every procedure is made."""

import math
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from foldtrack.methods.arrays import Array, length, rms
from foldtrack.methods.continuation.broyden import Reading
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.control.drive import Aim, Drive, harmonics_of
from foldtrack.methods.control.feedback import transfer
from foldtrack.methods.experiment.dialogues import Computation, Procedure, T
from foldtrack.methods.packing import unpack, vector
from foldtrack.methods.signals.channels import digests_in
from foldtrack.methods.signals.delay import left_to_shift
from foldtrack.methods.signals.envelope import coefficients_of, phasors, turned
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.signals.measuring import UNREADABLE
from foldtrack.methods.signals.remainder import control_is_left, highest_harmonic, remainder
from foldtrack.protocols.campaign import (
    Settings,
    armed_parameters,
    has_fixed_rate,
    is_hardware,
    orbit_samples,
)
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Failure, Measurement, Setpoint, Vector
from foldtrack.protocols.rig import Mode, Steering

# What the fit of a point may take on hardware with a fixed rate: several times the usual. While the
# actors wait for a fit they answer no sample, and a buffered card would run dry.
FIT_SECONDS = 0.2
# A measured forcing is silent within this many times its noise, if this many times more is wanted.
_SILENT = 3.0


class Setback(Exception):
    """Ends a procedure from any depth."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.detail)
        self.failure = failure


def checked(measurement: Measurement) -> Measurement:
    if measurement.verdict == "settled" or measurement.verdict == "elapsed":
        return measurement
    raise Setback(Failure(measurement.verdict, measurement.detail))


class ControlledRig:
    """Where the forcing is measured, `drive` says what the rig is given for it."""

    def __init__(self, campaign: Settings, drive: Drive | None = None, others: Vector = ()) -> None:
        self.campaign, self.drive = campaign, drive
        self.space = Space(campaign, others)
        self._aimed: tuple[tuple[Vector, Vector], Aim] | None = None

    def aim(self, position: Array, *, anew: bool = False) -> Aim:
        """It stays as it is while the forcing and the reference do, unless it is wanted `anew`."""
        forcing, reference = self.space.parameters(position)[:2], self.space.coefficients(position)
        if not self.drive:
            return Aim(forcing[0])
        if anew or not self._aimed or self._aimed[0] != (forcing, reference):
            response = complex(phasors(np.array(reference))[1])
            on_host = self.campaign.rig.loop == "host"
            aim = self.drive.aim(self._place(position), forcing[0], response, cancelling=on_host)
            self._aimed = ((forcing, reference), aim)
        return self._aimed[1]

    def _place(self, position: Array) -> Array:
        """What the shaker's reaction depends on: the other parameters, and the amplitude."""
        split = self.space.split
        others = position[:split][np.array(self.space.slots) > 0]
        return np.append(others, length(position[split + 1 : split + 3]))

    def forces(self, measurement: Measurement) -> Array:
        """The measured forcing in a record, with a period in each row."""
        force = self.rows(measurement.force)
        if not np.isfinite(force).all():
            name = self.campaign.forcing.measured_by
            raise Setback(Failure("unreadable", f"the channel {name} reads NaN or nothing"))
        return force

    def learn(self, position: Array, response: Array, commands: Array, force: Array) -> None:
        """Improve the drive by a record under the latest aim."""
        if not self.drive:
            return
        late, wanted = slice(len(force) // 2, None), self.space.parameters(position)[0]
        size = rms(abs(harmonics_of(force[late])[:, 1]))
        if size < _SILENT * self.drive.noise + wanted / 1e3 < wanted / _SILENT:
            raise RigError(
                f"the channel {self.campaign.forcing.measured_by} shows no signal any more, though "
                f"the rig is driven for {wanted:.3g}; check its sensor and the shaker"
            )
        applied = np.roll(commands, left_to_shift(self.campaign), axis=1)
        records = response[late], applied[late], force[late]
        self.drive.learn(self.aim(position), self._place(position), *records)

    def look(self, position: Array, periods: int) -> Procedure[Measurement]:
        """Track a position for a few periods, on the way to another."""
        self.aim(position, anew=True)
        found = yield from self.hold(position, periods=periods)
        self.learn(
            position, self.rows(found.response), self.rows(found.commands), self.forces(found)
        )
        return found

    def setpoint(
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
    ) -> Setpoint:
        """A measured forcing is off while the rig runs free, unless an `aim` is given."""
        if not aim:
            idle = mode == "free" and self.campaign.forcing.measured_by
            aim = Aim(armed_parameters(self.campaign)[0]) if idle else self.aim(position)
        reference = vector(turned(np.array(self.space.coefficients(position)), -aim.turn))
        feedforward = vector(coefficients_of(np.array(aim.harmonics))) if aim.harmonics else ()
        steering = Steering(mode, reference, probe, probe_seed, feedforward)
        parameters = (aim.amplitude, *self.space.parameters(position)[1:])
        return Setpoint(parameters, steering, periods, accuracy, guarded)

    def hold(self, position: Array, mode: Mode = "track", **options: Any) -> Procedure[Measurement]:
        """Hold a `setpoint` until it settles or its periods are over, or raise a `Setback`."""
        return checked((yield self.setpoint(position, mode, **options)))

    def compute(
        self, function: Callable[[], T], position: Array, mode: Mode = "track", **options: Any
    ) -> Procedure[T]:
        """Call `function` while the rig is held."""
        computation = Computation(function, self.setpoint(position, mode, **options))
        checked((yield computation))
        return computation.result

    def rows(self, waveform: bytes) -> Array:
        """With a period in each row."""
        return unpack(waveform).reshape(-1, orbit_samples(self.campaign))

    def read(self, position: Array, accuracy: float) -> Procedure[Reading]:
        """The paper's residual M(p, r) − r. What is left in higher harmonics adds to its error."""
        found = yield from self.hold(position, accuracy=accuracy)
        campaign, scale = self.campaign, self.space.response_scale
        solved, samples = campaign.control.harmonics, orbit_samples(campaign)
        orbit, commands = (
            phasors(project(unpack(waveform), highest_harmonic(solved, samples)) / scale)
            for waveform in (found.response, found.commands)
        )
        frequency = self.space.frequency(position)
        gain = transfer(
            campaign.control, math.tau * frequency * min(solved, 1), frequency * samples
        )
        left = float(abs(remainder(orbit, commands, solved, found.error) / (gain or 1.0)))
        if left > campaign.continuation.tolerance + found.residual:
            raise Setback(control_is_left(campaign, orbit))
        residual = np.array(found.coefficients) / scale - position[self.space.split :]
        return Reading(position, residual, math.hypot(found.error, left), found.residual, found)


class Recording:
    """The unbroken periods for which the rig has been held at a position, one in each row."""

    def __init__(self, rig: ControlledRig, position: Array, accuracy: float, fewest: int) -> None:
        self._rig, self._accuracy, self._fewest = rig, accuracy, fewest
        self.position = position
        self.aim = rig.aim(position, anew=True)
        self.response = self.commands = self.force = rig.rows(b"")
        self.digests = digests_in(b"", rig.campaign)
        self.latest = Measurement(-2, 0.0, "elapsed")
        self._discarded = 0

    def __len__(self) -> int:
        return len(self.response)

    def so_far(self) -> "Recording":
        return copy(self)

    def extend(self, periods: int) -> Procedure[None]:
        while periods > 0:
            hold = self._rig.hold(self.position, periods=periods, accuracy=self._accuracy)
            self._append((yield from hold))
            periods = self._fewest - len(self)

    def meanwhile(self, function: Callable[[], T]) -> Procedure[T]:
        """Call `function` while the record goes on: for a period, or as long as a fit may take."""
        frequency = self._rig.space.frequency(self.position)
        pressed = is_hardware(self._rig.campaign) and has_fixed_rate(self._rig.campaign)
        periods = math.ceil(FIT_SECONDS * frequency) if pressed else 1
        setpoint = self._rig.setpoint(self.position, periods=periods, accuracy=self._accuracy)
        computation = Computation(function, setpoint)
        self._append(checked((yield computation)))
        yield from self.extend(self._fewest - len(self))
        return computation.result

    def _append(self, found: Measurement) -> None:
        """After a pause or a gap, the record begins anew."""
        response, commands = self._rig.rows(found.response), self._rig.rows(found.commands)
        digests, force = digests_in(found.digests, self._rig.campaign), self._rig.forces(found)
        periods = len(response) * self._rig.campaign.continuation.period_multiple
        if found.period - periods == self.latest.period:
            digests = np.concatenate([self.digests, digests])
            response = np.vstack([self.response, response])
            commands = np.vstack([self.commands, commands])
            force = np.vstack([self.force, force])
        else:
            self._discarded += len(self)
            if self._discarded > self._rig.campaign.continuation.patience:
                raise Setback(Failure("unreadable", UNREADABLE))
        self.response, self.commands, self.digests = response, commands, digests
        self.force, self.latest = force, found
        self._rig.learn(self.position, response, commands, force)
