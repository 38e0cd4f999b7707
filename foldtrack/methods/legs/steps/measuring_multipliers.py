"""Probing the held rig at a point, for the Floquet multipliers of the uncontrolled orbit."""

import math
from functools import partial

from foldtrack.methods.arrays import Array
from foldtrack.methods.evidence import CLEAR
from foldtrack.methods.identify.structure import Structure
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.requests import Procedure
from foldtrack.methods.packing import unpack
from foldtrack.methods.stability.identification import UNKNOWN, Measured, balanced_seeds, measure
from foldtrack.methods.stability.spectra import Spectra
from foldtrack.protocols.messages import Multipliers

# The share of a probe that is tried next. It leaves a sixteenth of a bent spring's bias.
_GENTLER = 0.25


class OrbitProbe:
    """The scales do not say how far a rig is linear, so gentler probes are tried.

    That is done at the first point, and where the fits come to leave more than the noise did then.
    """

    def __init__(self, leg: Leg) -> None:
        facts = leg.samples, leg.stability.periods, leg.control.harmonics, leg.seed
        self._seeds, self._share = balanced_seeds(*facts), leg.stability.probe
        self._noise, self._suspect = -math.inf, True
        self._last = UNKNOWN  # the latest that were found

    def multipliers(
        self, rig: ControlledRig, position: Array, number: int, structure: Structure | None
    ) -> Procedure[Multipliers]:
        probed = partial(_probed, rig, position, self._seeds[number % len(self._seeds)], structure)
        found = yield from probed(self._share)
        # A knock spoils a single record, so it takes two in a row.
        twice, self._suspect = self._suspect, found.misfit - self._noise > CLEAR
        while twice and self._suspect:
            gentler = yield from probed(_GENTLER * self._share)
            self._noise = min(found.misfit, gentler.misfit)
            self._suspect = _is_better(gentler, found)
            if self._suspect:
                found, self._share = gentler, _GENTLER * self._share
        if _grows_from_nowhere(found.multipliers, self._last):
            seed = self._seeds[(number + 1) % len(self._seeds)]
            found = yield from _probed(rig, position, seed, structure, self._share)
        self._last = found.multipliers if found.multipliers.real else self._last
        return rig.leg.kind.multipliers(found.multipliers)


def _grows_from_nowhere(found: Multipliers, last: Multipliers) -> bool:
    """A state that the last model lacked, and that is unstable at once, may be the fit's alone."""
    outside, before = (sum(abs(value) > 1 for value in own.values) for own in (found, last))
    return len(found.real) > len(last.real) > 0 and outside > before


def _is_better(gentler: Measured, other: Measured) -> bool:
    """Noise alone would leave the same misfit, and a larger error. A bent spring does not."""
    error, others = (found.multipliers.error or math.inf for found in (gentler, other))
    return error < math.inf and (other.misfit - gentler.misfit > CLEAR or error < others / 2)


def _probed(
    rig: ControlledRig, position: Array, seed: int, structure: Structure | None, share: float
) -> Procedure[Measured]:
    leg, frequency = rig.leg, rig.space.frequency(position)
    size = share * abs(leg.control.gain) * rig.space.response_scale
    # Nothing opposes the probe until the delay is over, and the answer is then as late. At a peak,
    # a phase that swings by a tenth of a radian makes the orbit look far less stable than it is.
    if leg.law.predicts:
        size /= 1 + 2 * leg.setup.latency / leg.samples
    periods = leg.stability.periods
    record = yield from rig.hold(position, periods=periods, probe=size, probe_seed=seed)
    response, commands = unpack(record.response), unpack(record.commands)
    force = rig.forces(record).ravel()

    def fit() -> Measured:
        spectra = Spectra(leg.setup, leg.gains, frequency, response, commands, seed)
        if structure and structure.channel:
            spectra.leave_out_shaker(force, structure.order * structure.is_force)
        return measure(spectra)

    return (yield from rig.compute(fit, position, periods=1))[0]
