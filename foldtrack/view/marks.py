"""How each kind of mark looks, in figures and on the page alike."""

from typing import Literal

from msgspec import Struct

INK = "#1c2330"
_ALARM = "#d1242f"

Shape = Literal[
    "circle", "square", "diamond", "triangle-up", "triangle-down", "star", "hexagram", "x"
]


class Mark(Struct, frozen=True):
    """A marker if it has a shape, and else a line. Sizes and widths are in points."""

    label: str = ""  # in the legend, which leaves out a mark without one
    shape: Shape | None = None
    size: float = 5.0
    filled: bool = True
    colour: str = INK  # unless the series has one
    outlined: bool = False
    dashed: bool = False
    opacity: float = 1.0


# In the order of the legend.
MARKS = {
    "guide": Mark(size=0.8, dashed=True, opacity=0.6),
    "line": Mark(size=0.9, opacity=0.4),
    "projection": Mark("seen edge-on", size=2.6, opacity=0.3),
    "spectrum": Mark(size=0.9),
    "mode": Mark("mode", "diamond", 7.0, colour=_ALARM, outlined=True),
    "stable": Mark("stable", "circle"),
    "unstable": Mark("unstable", "circle", filled=False),
    "undecided": Mark("undecided", "square", 4.0, opacity=0.5),
    "backbone": Mark("backbone", "square", 3.6),
    "backbone-line": Mark("backbone, computed", size=2.6, opacity=0.6),
    "solid": Mark("stable, computed", size=1.4),
    "dashed": Mark("unstable, computed", size=1.4, dashed=True),
    "predicted": Mark("model", size=1.1),
    "outside": Mark("outside the model", "square", 8.0, filled=False, colour=_ALARM, opacity=0.3),
    "fold-curve": Mark("fold curve", "circle"),
    "start": Mark("start", "square", 10.0, filled=False),
    "fold": Mark("fold", "diamond", 7.0, colour=_ALARM, outlined=True),
    "branch-point": Mark("branch point", "triangle-up", 9.0, colour=_ALARM, outlined=True),
    "period-doubling": Mark("period doubling", "triangle-down", 9.0, colour=_ALARM, outlined=True),
    "hopf": Mark("Hopf point", "hexagram", 11.0, colour=_ALARM, outlined=True),
    "torus": Mark("torus", "star", 11.0, colour=_ALARM, outlined=True),
    "jump-up": Mark("jump up", "triangle-up", 12.0, filled=False, colour=_ALARM),
    "jump-down": Mark("jump down", "triangle-down", 12.0, filled=False, colour=_ALARM),
    "loss": Mark("loss of control", "x", 8.0),
}
