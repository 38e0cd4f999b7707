"""What a lab needs to write and test its own `Rig`. See docs/hardware.md."""

from foldtrack.hardware.conformance import check_conformance
from foldtrack.protocols.campaign import count_size, parameter_names
from foldtrack.protocols.errors import LinkLost, RigError
from foldtrack.protocols.rig import Change, LinkHealth, Rig, Samples, Steering

__all__ = [
    "Change",
    "LinkHealth",
    "LinkLost",
    "Rig",
    "RigError",
    "Samples",
    "Steering",
    "check_conformance",
    "count_size",
    "parameter_names",
]
