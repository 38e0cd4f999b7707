"""Control-based continuation that a lab can leave alone overnight.

The names here, and those of `foldtrack.rig`, are the public API. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from foldtrack._version import __version__

if TYPE_CHECKING:
    from foldtrack.analysis.fit.model import fit
    from foldtrack.analysis.reference import reference
    from foldtrack.api import resume, run, run_async
    from foldtrack.campaigns.load import load_campaign
    from foldtrack.protocols.campaign import Campaign
    from foldtrack.protocols.errors import FoldtrackError, InputError
    from foldtrack.results.run import Run, open_run
    from foldtrack.sim.plant import Plant
    from foldtrack.view.paper import figure

__all__ = [
    "Campaign",
    "FoldtrackError",
    "InputError",
    "Plant",
    "Run",
    "__version__",
    "figure",
    "fit",
    "load_campaign",
    "open_run",
    "reference",
    "resume",
    "run",
    "run_async",
]

# Names load on first use, so that `foldtrack --help` does not wait for numpy.
_HOMES = {
    "Campaign": "protocols.campaign",
    "FoldtrackError": "protocols.errors",
    "InputError": "protocols.errors",
    "Plant": "sim.plant",
    "Run": "results.run",
    "figure": "view.paper",
    "fit": "analysis.fit.model",
    "load_campaign": "campaigns.load",
    "open_run": "results.run",
    "reference": "analysis.reference",
    "resume": "api",
    "run": "api",
    "run_async": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'foldtrack' has no attribute '{name}'")
    return getattr(import_module(f"foldtrack.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
