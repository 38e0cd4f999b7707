"""The drive that gives a wanted force, and no harmonics of it.

A shaker's force F is its drive V and the command U, less what its own armature takes to move with
the response X. For the fundamental and each higher harmonic k that is

    F₁ = c·V + b₁·U₁ + g₁·X,        F_k = b_k·U_k + g_k·X·(X/|X|)^(k − 1)

The probe gives b and g₁ to start from. Each g is then fitted to the latest records, as a smooth
function of the position, and the equations are solved for the V and U_k at which F is the wanted
cosine. Nothing here has to be exact, as the rig's model rests on the force as it was measured.

A position has the wanted force as its origin of time, and the rig has its drive. So the rig is
given the reference turned back by the phase of V, and its records are turned forward again.
"""

import cmath
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from foldtrack.methods.arrays import Array, Phasors, length, rms
from foldtrack.methods.evidence import MEASURABLE
from foldtrack.methods.signals.channels import HARMONICS
from foldtrack.methods.signals.envelope import phasors
from foldtrack.methods.signals.fourier import projector

# Records that are remembered. They reach back about three points.
MEMORY = 8
# The lines of the probe's spectrum within this many harmonics of each count for it.
_BAND = 0.4
# The share by which c and b may have changed since the last fit.
_DRIFT = 0.2
# How large g and its slopes may be, in the forces at play, over a scale.
_FREE = 3.0
# The share of those forces that the equations miss in the same place, and a scale away.
_FLAW, _BEND = 2e-4, 0.5


@dataclass(frozen=True, eq=False)
class Aim:
    """What the rig is given for a position."""

    amplitude: float
    turn: float = 0.0  # the drive's phase against the wanted force, rad
    harmonics: tuple[complex, ...] = ()  # of the command as it acts, from the mean on


class _Applied(NamedTuple):
    aim: Aim
    place: Array
    response: complex
    commands: Phasors
    force: Phasors
    periods: int


def harmonics_of(periods: Array) -> Phasors:
    """[period, harmonic], up to the highest that is cancelled."""
    samples = periods.shape[1]
    return phasors(periods @ projector(samples, min(HARMONICS, samples // 4)).T)


class Drive:
    """From a probed record with no forcing, which has a period in each row."""

    def __init__(self, response: Array, applied: Array, force: Array) -> None:
        lines = np.fft.rfftfreq(force.size, 1 / force.shape[1])
        motion, command, measured = (np.fft.rfft(r.ravel()) for r in (response, applied, force))
        #: b for each harmonic, or 0 where the command has no clear effect.
        self.reach = np.zeros(harmonics_of(force).shape[1], complex)
        for k in range(len(self.reach) - 1, 0, -1):
            band = (abs(lines - k) < _BAND) & (lines != k)
            columns = np.column_stack([command, motion])[band, : 2 if k == 1 else 1]
            fitted = np.linalg.lstsq(columns, measured[band])[0]
            misfit = rms(abs(measured[band] - columns @ fitted))
            error = misfit * length(abs(np.linalg.pinv(columns)[0]))
            self.reach[k] = fitted[0] * (abs(fitted[0]) > MEASURABLE * error)
        #: g for the fundamental, as the probe showed it.
        self.reaction = complex(fitted[1])
        #: The rms of the probe's response.
        self.motion = float(np.std(response))
        #: The force for a unit of command, which makes a force comparable with a command.
        self.gain = float(abs(self.reach[1]))
        #: c, and the standard error of a harmonic of the force in one period. See `calibrate`.
        self.path, self.noise = complex(self.reach[1]), 0.0
        self._records: deque[_Applied] = deque(maxlen=MEMORY)
        self._calibrated = self.path, self.reach.copy()

    def calibrated(self, path: complex) -> None:
        self.path, self._calibrated = path, (path, self.reach.copy())

    def restore(self) -> None:
        """Go back to the calibration, which was made at the start of the branch."""
        self.path, self.reach = self._calibrated[0], self._calibrated[1].copy()
        self.forget()

    def unexplained(self, response: Array, force: Array) -> Phasors:
        """The force's fundamental in each period without a command, less the shaker's reaction."""
        return np.asarray(harmonics_of(force)[:, 1] - self.reaction * harmonics_of(response)[:, 1])

    def forget(self) -> None:
        """The records, as their places will count in other scales or parameters from now on."""
        self._records.clear()

    def learn(self, aim: Aim, place: Array, response: Array, applied: Array, force: Array) -> None:
        """Take the latest periods under an aim, in the place of any earlier ones under it."""
        if self._records and self._records[-1].aim is aim:
            self._records.pop()
        motion, commands, measured = (
            harmonics_of(r).mean(axis=0) for r in (response, applied, force)
        )
        self._records.append(_Applied(aim, place, motion[1], commands, measured, len(force)))

    def aim(self, place: Array, force: float, response: complex, *, cancelling: bool) -> Aim:
        """`place` holds all that g depends on, in scales."""
        self.path, self.reach[1], reaction = self._fit(1, place, force, response)
        drive = (force - reaction * response) / self.path
        turn = cmath.phase(drive)
        if not (cancelling and self._records and response):
            return Aim(float(abs(drive)), turn)
        harmonics = [0j] * len(self.reach)
        for k in map(int, np.flatnonzero(self.reach[2:]) + 2):
            _, self.reach[k], reaction = self._fit(k, place, force, response)
            harmonics[k] = -reaction * _carrier(response * cmath.exp(-1j * turn), k) / self.reach[k]
        return Aim(float(abs(drive)), turn, tuple(harmonics))

    def _fit(self, k: int, place: Array, force: float, response: complex) -> Phasors:
        """c, b and g at a place, by least squares with a prior."""
        prior = np.array([self.path, self.reach[k], self.reaction * (k == 1)])
        if not self._records:
            return prior
        records = list(self._records)
        apart = np.array([record.place for record in records]) - place
        carriers = np.array([_carrier(record.response, k) for record in records])
        drives = np.array([record.aim.amplitude * (k == 1) for record in records])
        commands = np.array([record.commands[k] for record in records])
        forces = np.array([record.force[k] for record in records])
        known = np.column_stack([drives, commands, carriers])
        at_play = float((abs(known * prior).sum(axis=1) + abs(forces)).max()) + self.noise
        columns = np.hstack([known, carriers[:, None] * np.hstack([apart, apart[:, -1:] ** 2])])
        size = max(abs(response), float(abs(carriers).max()))
        free = np.full(columns.shape[1] - 2, _FREE * at_play / size)
        widths = np.append(_DRIFT * abs(prior[:2]), free)
        flaws = at_play * (_FLAW + _BEND * (apart**2).sum(axis=1))
        errors = np.hypot(flaws, self.noise / np.sqrt([record.periods for record in records]))
        scaled = columns * widths / (errors[:, None] + 1e-300)
        misfit = (forces - known @ prior) / (errors + 1e-300)
        normal = scaled.conj().T @ scaled + np.eye(len(widths))
        return np.asarray(prior + (widths * np.linalg.solve(normal, scaled.conj().T @ misfit))[:3])


def _carrier(response: complex, k: int) -> complex:
    return cmath.rect(abs(response), k * cmath.phase(response))
