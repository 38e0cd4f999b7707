from foldtrack.methods.continuation.orbits.base import OrbitKind
from foldtrack.protocols.campaign import Settings, needs_structure


class Forced(OrbitKind):
    """The response to a given forcing, with its period or a multiple of that."""


def longer_period_objection(campaign: Settings) -> str:
    """Why the campaign cannot follow an orbit of several forcing periods; empty if it can."""
    if campaign.rig.loop == "device":
        return 'a device holds orbits of one period only; use rig.loop = "host"'
    if needs_structure(campaign):
        return "a backbone or a measured forcing has orbits of one period only"
    return "" if campaign.control.harmonics else "that needs control.harmonics of 1 or more"
