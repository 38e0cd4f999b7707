"""Control laws. A new one is a file here, a line in `LAWS`, and its name in the schema."""

from foldtrack.methods.control.laws.base import Law
from foldtrack.methods.control.laws.fourier import FourierReference
from foldtrack.methods.control.laws.none import NoControl
from foldtrack.methods.control.laws.ptdf import ProjectedDelay
from foldtrack.methods.control.laws.pyragas import Pyragas
from foldtrack.methods.control.laws.resonant import Resonant
from foldtrack.methods.control.laws.washout import Washout

LAWS: dict[str, type[Law]] = {
    "ptdf": ProjectedDelay,
    "fourier": FourierReference,
    "resonant": Resonant,
    "pyragas": Pyragas,
    "washout": Washout,
    "none": NoControl,
}
