"""Kinds of orbit: which of the rig's periodic motions a branch is made of.

A new kind is a subclass of `OrbitKind` in a file here, and a line in `ORBITS`. Its name is then a
value of `continuation.orbits`. Nothing else needs to know that name.
"""

from foldtrack.methods.orbits.backbone import Backbone
from foldtrack.methods.orbits.base import OrbitKind
from foldtrack.methods.orbits.forced import Forced
from foldtrack.methods.orbits.self_excited import SelfExcited

ORBITS: dict[str, type[OrbitKind]] = {
    "forced": Forced,
    "backbone": Backbone,
    "self-excited": SelfExcited,
}
