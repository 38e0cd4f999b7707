"""Kinds of orbit: which of the rig's periodic motions a branch is made of.

A new kind is a subclass of `OrbitKind` in a file here, and a line in `ORBITS`. Its name is then a
value of `continuation.orbits`.
"""

from foldtrack.methods.continuation.orbits.backbone import Backbone
from foldtrack.methods.continuation.orbits.base import OrbitKind
from foldtrack.methods.continuation.orbits.forced import Forced
from foldtrack.methods.continuation.orbits.self_excited import SelfExcited

ORBITS: dict[str, type[OrbitKind]] = {
    "forced": Forced,
    "backbone": Backbone,
    "self-excited": SelfExcited,
}
