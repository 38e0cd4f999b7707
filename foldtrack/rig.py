"""What a lab needs to write and test its own driver. See docs/drivers.md."""

from foldtrack.hardware.conformance import check_conformance
from foldtrack.hardware.fixed_rate.drivers import (
    BufferedCard,
    Outputs,
    Setpoint,
    SetpointController,
)
from foldtrack.protocols.campaign import count_size, parameter_names
from foldtrack.protocols.errors import LinkLost, RigError
from foldtrack.protocols.rig import Change, LinkHealth, Rig, Samples, Steering

__all__ = [
    "BufferedCard",
    "Change",
    "LinkHealth",
    "LinkLost",
    "Outputs",
    "Rig",
    "RigError",
    "Samples",
    "Setpoint",
    "SetpointController",
    "Steering",
    "check_conformance",
    "count_size",
    "parameter_names",
]
