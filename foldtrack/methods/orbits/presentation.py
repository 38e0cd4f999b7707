"""How a kind of orbit appears in figures, exports and messages. Columns are those of branch.csv."""

from typing import Literal

from msgspec import Struct


class Presentation(Struct, frozen=True, kw_only=True):
    """The defaults are those of a forced oscillation."""

    #: A freed parameter that runs along the diagram, in the place of the continued one.
    abscissa: Literal["", "frequency"] = ""
    #: The column that tells the orbits apart on the diagram.
    ordinate: Literal["response_amplitude", "mean"] = "response_amplitude"
    #: Whether it shares a diagram with the other kinds that say so, whatever their ordinates.
    mixes: bool = False
    #: Columns that are functions of the amplitude, each with that of its standard error. A kind
    #: that has any gets a figure of them, and its mean is of no interest.
    against_amplitude: dict[str, str] = {}
    #: What a channel's figure shows. Its shape is its fundamental over the response's.
    channels: Literal["fundamental", "mean", "shape"] = "fundamental"
    #: The mark of its orbits in `view/marks.py`, if their stability is no news unless measured.
    #: That of a computed branch is the same name with "-line".
    mark: str = ""
    #: What columns are called, where the words of their names would mislead.
    words: dict[str, str] = {}
    #: What bifurcations are called, where that is not what their multipliers suggest.
    bifurcations: dict[str, str] = {}

    def called(self, kind: str) -> str:
        """What people are told of a kind of bifurcation. Files keep the kind itself."""
        return "Hopf point" if self.bifurcations.get(kind, kind) == "hopf" else kind
