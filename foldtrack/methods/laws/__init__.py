"""Control laws. A new one is a file here, a line in `LAWS`, and its name in the schema."""

from foldtrack.methods.laws.base import Law
from foldtrack.methods.laws.fourier import FourierReference
from foldtrack.methods.laws.none import NoControl
from foldtrack.methods.laws.ptdf import ProjectedDelay
from foldtrack.methods.laws.pyragas import Pyragas
from foldtrack.methods.laws.washout import Washout

LAWS: dict[str, type[Law]] = {
    "ptdf": ProjectedDelay,
    "fourier": FourierReference,
    "pyragas": Pyragas,
    "washout": Washout,
    "none": NoControl,
}
