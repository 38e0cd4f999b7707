"""Control laws: how the response becomes an error that vanishes on an orbit of the free rig.

A new law is a subclass of `Law` in a file here, and a line in `LAWS`. Each law says what it can do
in the attributes that `base.py` describes, and no other code asks for its name.
"""

from collections.abc import Callable

from foldtrack.methods.control.laws.base import Law, Purpose
from foldtrack.methods.control.laws.fourier import FourierReference
from foldtrack.methods.control.laws.none import NoControl
from foldtrack.methods.control.laws.predictive import Predictive
from foldtrack.methods.control.laws.ptdf import ProjectedDelay
from foldtrack.methods.control.laws.pyragas import Pyragas
from foldtrack.methods.control.laws.resonant import Resonant
from foldtrack.methods.control.laws.washout import Washout

LAWS: dict[str, type[Law]] = {
    "ptdf": ProjectedDelay,
    "fourier": FourierReference,
    "resonant": Resonant,
    "predictive": Predictive,
    "pyragas": Pyragas,
    "washout": Washout,
    "none": NoControl,
}


def law_for(purpose: Purpose) -> str:
    """The name of the law that a run chooses for this purpose."""
    return next(name for name, law in LAWS.items() if law.chosen_for == purpose)


def names_of(able: Callable[[type[Law]], bool]) -> str:
    """The laws that can do something, as a message lists them."""
    return " or ".join(f'"{name}"' for name, law in LAWS.items() if able(law))
