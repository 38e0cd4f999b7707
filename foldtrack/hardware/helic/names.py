"""Finding what a campaign needs among a device's parameters and sources."""

import difflib
from collections.abc import Collection, Mapping

from msgspec.structs import replace

from foldtrack.hardware.helic import wire
from foldtrack.hardware.helic.client import Client
from foldtrack.protocols.campaign import Campaign, Helic, parameter_names
from foldtrack.protocols.errors import InputError

# What every build of protocol version 3 with the standard programme has.
_PARAMETERS = ("freq", "target_coeffs", "forcing_coeffs", "arm", "safety", "sample_freq")
_SOURCES = ("forcing", "phase", "cmd_epoch")
_ERRORS = ("error", "pid_error")
#: The names in the build with modes, by their keys of [helic].
MODAL_NAMES = {"response": "laser", "proportional": "pid_kp", "integral": "pid_ki"}
MODAL_NAMES |= {"derivative": "pid_kd", "filter": "pid_tau_d"}


def _require(key: str, name: str, kind: str, known: Collection[str], hint: str = "") -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        advice = f"did you mean {close[0]}?" if close else f"it has {', '.join(known)}"
        raise InputError(f'{key}: the device has no {kind} "{name}"; {hint or advice}')


def _require_distinct(names: Mapping[str, str], taken: Collection[str]) -> None:
    for key, name in names.items():
        if name in taken or list(names.values()).count(name) > 1:
            raise InputError(f'{key} is "{name}", which stands for something else; correct it')


def names_in(campaign: Campaign, offered: Collection[str]) -> Helic:
    """A key left as it was takes the campaign's source, or a name of the build with modes."""
    others = {key: name for key, name in MODAL_NAMES.items() if name in offered}
    sources = {"response": campaign.response.source, "output": campaign.drive.source}
    others |= {key: name for key, name in sources.items() if name}
    unset = (key for key in others if getattr(campaign.helic, key) == getattr(Helic(), key))
    return replace(campaign.helic, **{key: others[key] for key in unset})


class Names:
    """Raises InputError, naming the key at fault, unless the device has them all."""

    def __init__(self, campaign: Campaign, client: Client) -> None:
        sources = [name for name, _ in client.sources]
        numbers = [
            name
            for name, (_, found) in client.parameters.items()
            if found.writable and found.code == "f" and found.length == 1
        ]
        #: Whether the PID is one of several modes, as in the magneto-elastic rig's build.
        self.has_modes = wire.MODE in client.parameters
        self.keys = keys = names_in(campaign, (*numbers, *sources) if self.has_modes else ())
        unusual = "foldtrack needs a build with the standard programme"
        for name in ("experiment", "firmware", *_PARAMETERS):
            _require("rig.port", name, "parameter", client.parameters, unusual)
        for name in _SOURCES:
            _require("rig.port", name, "source", sources, unusual)
        no_pid = (
            "a build with no PID would send the reference straight to the actuator, so flash one "
            "with PID, or give the name that its gain has in this build"
        )
        _require("helic.proportional", keys.proportional, "parameter", numbers, no_pid)
        for key in ("integral", "derivative", "filter"):
            _require(f"helic.{key}", getattr(keys, key), "parameter", numbers)
        for name in parameter_names(campaign)[2:]:
            _require(f"plant.{name}", name, "parameter", numbers)
        self.response = keys.response or sources[0]
        _require("helic.response", self.response, "source", sources)
        _require("helic.output", keys.output, "source", sources)
        _require_distinct(
            {"helic.response": self.response, "helic.output": keys.output},
            (*_SOURCES, "target", "table", *_ERRORS),
        )
        gains = ("proportional", "integral", "derivative", "filter")
        written = {f"helic.{key}": getattr(keys, key) for key in gains}
        written |= {f"plant.{name}": name for name in parameter_names(campaign)[2:]}
        _require_distinct(written, (*_PARAMETERS, wire.MODE))
        #: The sources of the channels.
        self.channels = [own.source or name for name, own in campaign.channels.items()]
        for name, source in zip(campaign.channels, self.channels, strict=True):
            _require(f"channels.{name}", source, "source", sources)
        #: A PID build tells its error, which shows what it feeds back.
        self.errors = [name for name in _ERRORS if name in sources]
        wanted = (self.response, keys.output, *_SOURCES, *self.errors, *self.channels)
        self.streamed = list(dict.fromkeys(wanted))
        #: The parameters that add to the output unless they are 0.
        self.silenced = [keys.proportional, keys.integral, keys.derivative]
        self.silenced += ["forcing_coeffs", "target_coeffs"]
        self.silenced += [name for name in ("table_mode", wire.MODE) if name in client.parameters]
