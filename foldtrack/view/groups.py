"""The points of a figure's runs by colour and by stability, and what the legend says of them."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct

from foldtrack.logs.history import History
from foldtrack.results.labels import stability
from foldtrack.results.tables import column_units, presentation
from foldtrack.view.marks import MARKS
from foldtrack.view.series import Plot, Series

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_RUN_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#777777")
# From dark to light, so that drift shows as a gradient.
_PASS_COLOURS = ("#46327e", "#365c8d", "#21918c", "#4ac16d", "#b5c722", "#f0a202")
_STABILITY = {True: "stable", False: "unstable", None: "undecided"}


class Group(Struct):
    """The points of a run that share a colour."""

    history: History
    run: int
    label: str
    colour: str
    laps: range
    roles: dict[str, list[int]]  # the points' places in the run, by stability
    sources: dict[str, set[str]] = {}  # where those labels come from, by stability
    overlaid: bool = False

    @property
    def as_theory(self) -> bool:
        """Among other runs a reference is drawn as lines."""
        return self.overlaid and self.history.job == "reference"


def _role(history: History, stable: bool | None) -> str:
    """Only a probe could tell the stability of a backbone, so without one none is undecided."""
    unasked = stable is None and not history.campaign.stability.measure
    return (unasked and presentation(history).mark) or _STABILITY[stable]


def _gradient(count: int) -> list[str]:
    """So many colours, evenly from the darkest of the passes' to the lightest."""
    stops = np.array([[*bytes.fromhex(colour[1:])] for colour in _PASS_COLOURS])
    places = np.linspace(0, len(stops) - 1, count)
    shades = np.transpose([np.interp(places, range(len(stops)), part) for part in stops.T])
    return [f"#{bytes(shade).hex()}" for shade in shades.round().astype(int).tolist()]


def run_colours(count: int) -> Sequence[str]:
    """At least so many, and all different."""
    return _RUN_COLOURS if count <= len(_RUN_COLOURS) else _gradient(count)


def groups_of(histories: Sequence[History], labels: Sequence[str]) -> Iterator[Group]:
    """A group a run; or, for a run by itself, a group for each pass or range of passes."""
    colours = run_colours(len(histories))
    for run, (history, label, colour) in enumerate(zip(histories, labels, colours, strict=False)):
        count = max((point.lap for point in history.points), default=0) + 1
        groups = [Group(history, run, label, colour, range(count), {}, overlaid=len(histories) > 1)]
        if len(histories) == 1 and count > 1:
            shares = np.array_split(np.arange(count), min(count, len(_PASS_COLOURS)))
            groups = []
            for share, shade in zip(shares, _gradient(len(shares)), strict=True):
                first, last = share[0] + 1, share[-1] + 1
                name = f"pass {first}" if first == last else f"passes {first}–{last}"
                groups.append(Group(history, run, name, shade, range(first - 1, last), {}))
        owners = {lap: group for group in groups for lap in group.laps}
        for place, (stable, source, _) in enumerate(stability(history)):
            group, role = owners[history.points[place].lap], _role(history, stable)
            group.roles.setdefault(role, []).append(place)
            if source:
                group.sources.setdefault(role, set()).add(source)
        yield from groups


def in_drawing_order(groups: Sequence[Group]) -> list[Group]:
    """References at the back. Among measurements the first run is the subject, so it is on top."""
    return sorted(groups, key=lambda group: (group.history.job != "reference", -group.run))


def in_one_unit(groups: Sequence[Group], column: str) -> list[Group]:
    """Without the runs whose unit for the column differs from the first that is known."""
    units = [column_units(group.history).get(column) for group in groups]
    first = next(filter(None, units), None)
    return [group for group, unit in zip(groups, units, strict=True) if unit in (first, None)]


def _stability_labels(groups: Sequence[Group]) -> dict[str, str]:
    """The legend's words for stable and unstable points, with where that is known from."""
    sources: dict[str, set[str]] = {}
    for group in groups:
        for role, own in group.sources.items():
            sources.setdefault(role, set()).update(own)
    return {
        role: f"{MARKS[role].label}, {' or '.join(sorted(found))}".replace("model", "computed")
        for role, found in sources.items()
    }


def _stability_note(groups: Sequence[Group]) -> str:
    """A measured forcing leaves the shaker out of what is called stable."""
    channels = [group.history.campaign.forcing.measured_by for group in groups if group.sources]
    if not any(channels):
        return ""
    names = " or ".join(f'"{name}"' for name in dict.fromkeys(filter(None, channels)))
    where = "" if all(channels) else ", where that is measured"
    return f"Stability is that of the structure under a sine of {names}{where}"


def period_note(groups: Sequence[Group]) -> str:
    """The response amplitude is that of the orbit's own fundamental."""
    multiples = {group.history.campaign.continuation.period_multiple for group in groups}
    if not (longer := sorted(multiples - {1})):
        return ""
    shares = " or ".join(f"1/{multiple}" for multiple in longer)
    whose = "a subharmonic orbit" if 1 in multiples else "these orbits"
    return f"The amplitude of {whose} is that at {shares} of the forcing frequency"


def _key(groups: Sequence[Group]) -> list[tuple[str, str]]:
    named = len(groups) > 1 or any(group.overlaid for group in groups)
    return [(group.label, group.colour) for group in groups] if named else []


def panel(labels: Sequence[str], series: Sequence[Series], groups: Sequence[Group]) -> Plot:
    return Plot(labels[0], labels[1], [marks for marks in series if len(marks.x)], _key(groups))


def stack(panels: Sequence[Plot], groups: Sequence[Group]) -> list[Plot]:
    """One panel under the other. The first has the legend, of all the groups."""
    for plot in panels[1:]:
        plot.below = True
    absent = [key[0] for key in _key(groups) if any(key not in plot.key for plot in panels)]
    left_out = absent and f"Not drawn where the unit or the parameter differs: {'; '.join(absent)}"
    for plot in panels[:1]:
        plot.key = _key(groups)
        plot.note = ". ".join(filter(None, (_stability_note(groups), left_out or "")))
        plot.labels = _stability_labels([group for group in groups if not group.as_theory])
        # A run that is named after its mark stands for that too.
        plot.labels |= {label: "" for label, _ in plot.key if label in MARKS}
    return list(panels)
