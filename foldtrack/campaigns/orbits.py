"""Checks of the kind of orbit that a campaign follows, and of its period."""

from collections.abc import Iterator

from foldtrack.methods.continuation.orbits import ORBITS
from foldtrack.methods.continuation.orbits.forced import longer_period_objection
from foldtrack.methods.control.laws import LAWS, names_of
from foldtrack.protocols.campaign import Campaign, is_self_excited


def orbit_complaints(campaign: Campaign) -> Iterator[str]:
    settings, steerable = campaign.continuation, names_of(lambda law: law.steerable)
    kind, said = ORBITS[settings.orbits], f'continuation.orbits is "{settings.orbits}"'
    for name in kind.frees:
        solves = f"{said}, which solves for the {name}"
        if name == settings.parameter:
            yield f"{solves}; choose another continuation.parameter"
        if not kind.folds and (campaign.folds.parameter or campaign.stop.folds):
            yield f"{solves}, so its turns are no folds; unset folds.parameter and stop.folds"
        if campaign.folds.parameter:
            yield f"{solves}, and such folds cannot be followed; unset folds.parameter"
        if not LAWS[campaign.control.law].steerable:
            yield f"{solves}, and so needs the control.law {steerable}"
    if is_self_excited(campaign):
        yield from (f"{said}, which needs {need}" for need in _self_excited_needs(campaign))
    if settings.period_multiple > 1 and (objection := longer_period_objection(campaign)):
        yield f"continuation.period_multiple is {settings.period_multiple}, but {objection}"


def _self_excited_needs(campaign: Campaign) -> Iterator[str]:
    if campaign.continuation.parameter == "amplitude":
        yield "a constant of [plant] as continuation.parameter"
    if campaign.forcing.amplitude or campaign.forcing.measured_by:
        yield "forcing.amplitude = 0, and no forcing.measured_by"
    if campaign.rig.winding or campaign.start.spin_up or not campaign.control.harmonics:
        yield "an oscillation: no rig.winding or start.spin_up, and control.harmonics of 1 or more"
    if campaign.continuation.strategy != "adaptive":
        yield 'continuation.strategy = "adaptive"'
