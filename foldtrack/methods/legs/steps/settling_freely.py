"""Watching the free rig until it shows its stable orbit, and the period of that."""

from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.evidence import RESTLESS
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.requests import Procedure, Setback
from foldtrack.methods.signals.envelope import beyond_noise
from foldtrack.protocols.campaign import MOST_PERIODS
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Failure

# The free rig is watched for this many periods at a time. Ringing counts as dying if it shrinks to
# this share in each, as it does for a damping ratio of 0.03%.
WATCHED_PERIODS, DYING = 12, 0.98
#: The subharmonics that are looked for, in periods.
MULTIPLES = (2, 3, 4, 5)
# A motion repeats after several periods if it changes by this share of what it does after one.
REPEATS = 0.1
# It is on its way to that if this share shrinks so much in two looks. For ringing it stays.
NEARING = 0.7
#: The looks that it takes to tell.
FEWEST_LOOKS = 2


class Subharmonic(Setback):
    """The rig has settled on an orbit of more periods than were expected."""

    def __init__(self, multiple: int) -> None:
        found = f"the rig settles on a subharmonic orbit, of {multiple} forcing periods"
        super().__init__(Failure("restless", found))
        self.multiple = multiple


def settle_freely(rig: ControlledRig, position: Array, looks: int = 0) -> Procedure[Array]:
    """Some periods of the free rig, once it is near a periodic motion or clearly nears one."""
    leg = rig.leg
    small = RESTLESS * leg.scale
    able = [m for m in MULTIPLES if m * leg.continuation.period_multiple <= MOST_PERIODS]
    sizes: list[float] = []
    shares: list[Array] = []
    for _ in range(looks or leg.continuation.patience // WATCHED_PERIODS):
        look = yield from rig.hold(position, "free", periods=WATCHED_PERIODS, guarded=False)
        quiet = rig.rows(look.response)
        sizes.append(_change(quiet[WATCHED_PERIODS // 2 :], 1))
        if sizes[-1] < small:
            return _with_its_period(leg, quiet)
        shares.append(np.array([_change(quiet, m) / _change(quiet, 1) for m in able]))
        repeating = np.maximum(shares[-1], shares[-2]) < REPEATS if len(shares) > 1 else ()
        lasting = len(sizes) > 1 and sizes[-1] > DYING * sizes[-2]
        if lasting and np.any(repeating):
            raise Subharmonic(able[int(np.argmax(repeating))] * leg.continuation.period_multiple)
        # Ringing about a subharmonic orbit is far from linear, so that is waited out.
        ordinary = leg.continuation.period_multiple == 1
        if ordinary and _dies(sizes) and not np.any(shares[-1] < NEARING * shares[-3]):
            return quiet
    detail = f"the rig did not settle in {leg.continuation.patience} periods"
    raise Setback(Failure("restless", detail))


def _with_its_period(leg: Leg, quiet: Array) -> Array:
    """An orbit of fewer periods than were asked for has no fundamental to follow."""
    multiple, orbit = leg.continuation.period_multiple, quiet[len(quiet) // 2 :].mean(axis=0)
    parts, small = orbit.reshape(multiple, -1), RESTLESS * leg.scale
    for fewer in range(1, multiple):
        if not multiple % fewer and _change(parts, fewer) < REPEATS * small:
            raise RigError(
                f"continuation.period_multiple is {multiple}, but the free rig repeats after "
                f"{fewer}; reach the longer orbit with --from and --at, or start the rig on it"
            )
    return quiet


def _change(periods: Array, apart: int) -> float:
    return beyond_noise((periods[apart:] - periods[:-apart]).ravel())


def _dies(sizes: Sequence[float]) -> bool:
    return len(sizes) > 2 and sizes[-1] < DYING * sizes[-2] < DYING**2 * sizes[-3]
