"""Whether the rig is still the one that gave the last point.

After a loss or a break the last point is measured again. Its move Δ across the branch is compared
with the covariance C of both measurements, by the Mahalanobis distance √(Δᵀ·C⁻¹·Δ). A move of the
mean alone is a shift of the sensor's zero. Any other means that the two parts of the branch would
belong to different rigs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import length, unit
from foldtrack.methods.continuation.points import distance_error
from foldtrack.methods.evidence import CERTAIN
from foldtrack.methods.legs.holding.timekeeper import SLIPPING
from foldtrack.methods.legs.requests import Halt, Plan
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.capturing import capture
from foldtrack.methods.legs.steps.travelling import travel
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.envelope import coefficients_of, phasors
from foldtrack.protocols.events import (
    Notice,
    Orbit,
    Point,
    ZeroShift,
)
from foldtrack.protocols.messages import (
    Guess,
    Solution,
    Vector,
)

# No rig repeats itself exactly, so each error counts as at least this share of the tolerance.
SAME = 0.03

#: The last point as it was measured again, and any shift of the sensor's zero since.
Confirmation = tuple[Solution, ZeroShift | None]


class Changed(Halt):
    """The last point no longer holds."""


@dataclass(frozen=True)
class LastGood:
    """The last good orbit, and the way there from the stable start."""

    orbit: Orbit
    route: Sequence[Vector]
    fixed: tuple[Vector, ...]  # as in a `Guess`
    error: float  # standard error across the branch, in scales


def held_fixed(session: Session, last: LastGood) -> tuple[Vector, ...]:
    """An oscillation's search must be free to follow the sensor's zero."""
    fixed = np.array(last.fixed)
    if session.leg.kind.has_zero and length(np.delete(fixed[0], session.space.split)) > 0.5:
        fixed[0, session.space.split] = 0.0
    return tuple(vector(unit(row)) for row in fixed)


def confirm(
    session: Session, last: LastGood, found: Solution, *, doubted: bool = False
) -> Plan[Confirmation]:
    """Compare in each direction with the errors in that direction, which differ widely.

    A point is `doubted` if the run failed just after it. It is then good to the tolerance only.
    """
    split, tolerance = session.space.split, session.leg.continuation.tolerance
    moved = np.subtract(found.position, last.route[-1])
    # An orbit without errors by direction was interpolated, or stored by an earlier release.
    rough = math.hypot(last.error, tolerance / CERTAIN) * np.eye(len(moved))
    stored = getattr(last.orbit, "spread", ()) or rough
    spread = np.vstack([stored, found.spread, SAME * tolerance * np.eye(len(moved))])
    spread = np.vstack(
        [spread, doubted * rough, last.fixed]
    )  # along the branch nothing is compared

    def surprise(kept: NDArray[np.bool_]) -> float:
        covariance = spread[:, kept].T @ spread[:, kept]
        return math.sqrt(moved[kept] @ np.linalg.solve(covariance, moved[kept]))

    everything = np.ones(len(moved), bool)
    motion = np.arange(len(moved)) != split if session.leg.kind.has_zero else everything
    change = surprise(motion)
    if change > CERTAIN and session.timekeeper.timing.probe and not session.leg.setup.force:
        middle = np.add(found.position, last.route[-1])[split:] / 2
        turning = coefficients_of(1j * phasors(middle) * np.arange(len(middle) // 2 + 1))
        spread = np.vstack([spread, np.append(np.zeros(split), turning)])
    if surprise(motion) > CERTAIN:
        distance = length(moved[motion])
        finding = f"the orbit has moved by {distance:.2g} scales, or {change:.0f} standard errors"
        raise rig_has_changed(session, last, finding)
    if change > CERTAIN:
        yield from session.warn(
            f"the last point has kept its place on the diagram but not its phase, {SLIPPING}. So "
            "the phases of the points before it are in doubt"
        )
    shift = None
    if surprise(everything) > CERTAIN:
        size = float(moved[split] * session.space.response_scale)
        shift = yield from session.tell(ZeroShift(size=size))
        text = (
            f"the sensor's zero, or the rest position, has shifted by {size:.3g}, and the "
            "motion about it is as it was. The means from here on include that shift"
        )
        yield from session.warn(text)
    text = f"the last point, at {session.leg.where(last.orbit)}, is unchanged"
    yield from session.tell(Notice(kind="recovered", text=text))
    return found, shift


def first_has_moved(session: Session, first: Point) -> Plan[str]:
    """How far, if that shows on the diagram. It is measured again under control."""
    leg, rig, position = session.leg, session.rig, session.space.locate(first)
    if rig.drive:
        rig.drive.restore()
    session.forget()
    yield from capture(rig, position)
    yield from travel(rig, [position])
    held = tuple(map(vector, leg.kind.held(position)))
    found = yield from session.correct(Guess(vector(position), held, 2 * leg.continuation.step))
    if not isinstance(found, Solution):
        return ""
    distance = length(np.delete(found.position - position, session.space.split))
    error = math.hypot(first.distance_error, distance_error(found))
    if distance < max(CERTAIN * error, leg.continuation.tolerance):
        return ""
    was, now = first.parameters, session.space.parameters(np.array(found.position))
    return (
        f"the first point has moved by {distance:.2g} scales, from a forcing of {was[0]:.3g} at "
        f"{was[1]:.5g} Hz to {now[0]:.3g} at {now[1]:.5g} Hz. The specimen has changed, or the "
        "gain or the delay of the amplifier or a sensor has"
    )


def rig_has_changed(session: Session, last: LastGood, finding: str) -> Halt:
    if (slow := session.rig.slow) and slow.tried > last.orbit.period:
        finding += ", and it drifted while it was held, as when the motion heats the rig"
    return Changed(
        "failed",
        f"the last point, at {session.leg.where(last.orbit)}, no longer holds: {finding}. "
        "The rig has changed, so start a new run rather than join two branches. If you "
        "changed a [control] key, resume with the old one first: the new may shift the orbit",
    )
