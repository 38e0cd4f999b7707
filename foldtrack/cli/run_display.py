"""A run's progress: a line an event, and on a terminal a live line below them."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from foldtrack.batch.progress import short_name
from foldtrack.campaigns.legs import leg_of
from foldtrack.campaigns.render import render_value
from foldtrack.cli.output import plain
from foldtrack.cli.wording import duration
from foldtrack.methods.legs.leg import Leg
from foldtrack.protocols.campaign import Campaign, continued_names, parameter_names
from foldtrack.protocols.events import (
    Bifurcation,
    Chosen,
    Delay,
    Event,
    FoldPoint,
    Jump,
    LegEnd,
    Loss,
    Notice,
    Orbit,
    Point,
    Record,
    SessionStart,
    Withdrawal,
)
from foldtrack.protocols.messages import Order, Settling, Trace
from foldtrack.results.delay import delay_text
from foldtrack.results.progress import ordered
from foldtrack.results.tables import units_by_name

if TYPE_CHECKING:
    from rich.live import Live

_KEPT = "The run's campaign.toml keeps these. Run that file, and the probing is skipped."


def _chosen(event: Chosen, leg: Leg) -> str:
    values = ", ".join(f"{key} = {render_value(value)}" for key, value in event.values.items())
    always_probed = leg.kind.needs_structure or leg.setup.is_card
    return "\n".join(
        [
            *(f"found: {text}" for text in event.findings.split("; ") if text),
            f"chose: {values}",
            *([_KEPT] if event.modes and not (always_probed or leg.origin) else []),
        ]
    )


class RunDisplay:
    """`observe` is for the journal's thread, and never waits. `show` is for the main thread."""

    def __init__(self, campaign: Campaign, stream: TextIO) -> None:
        self._stream = stream
        self._campaign = campaign
        self._leg = leg_of(campaign)
        self._units: dict[str, str] = {}
        varied = (*continued_names(campaign), *self._leg.kind.frees)
        self._names = [(name, parameter_names(campaign).index(name)) for name in varied]
        self._events: deque[Event] = deque(maxlen=10_000)
        self._latest: dict[type, Record] = {}
        self._live: Live | None = None

    def observe(self, records: Sequence[Record]) -> None:
        self._events.extend(record for record in records if isinstance(record, Event))
        self._latest |= {type(record): record for record in records}

    @contextmanager
    def showing(self) -> Iterator[None]:
        if not self._stream.isatty():
            yield
            return
        from rich.console import Console  # only a terminal needs rich, which is slow to load
        from rich.live import Live

        console = Console(file=self._stream, highlight=False)
        with Live(console=console, auto_refresh=False, transient=True) as self._live:
            yield

    def show(self) -> None:
        events = [self._events.popleft() for _ in range(len(self._events))]
        lines = "\n".join(
            plain(line) for event in events for line in self._line(event).splitlines()
        )
        if self._live:
            from rich.text import Text

            self._live.update(Text(self._status(), style="cyan", no_wrap=True), refresh=not lines)
            if lines:
                self._live.console.print(Text(lines))
        elif lines:
            print(lines, file=self._stream, flush=True)

    def _cell(self, label: str, value: float, name: str, digits: int) -> str:
        """Padded so that the lines form columns."""
        unit = self._units.get(name, "")
        return f"{label} " + f"{value:.{digits}g} {unit}".ljust(digits + 6 + len(unit))

    def _place(self, orbit: Orbit) -> str:
        cells = [self._cell(short_name(n), orbit.parameters[slot], n, 6) for n, slot in self._names]
        if not self._leg.kind.presentation.against_amplitude:
            cells.append(self._cell("mean", orbit.coefficients[0], "response", 5))
        cells.append(self._cell("response", orbit.response_amplitude, "response", 4))
        if isinstance(orbit, Point) and orbit.damping_ratio is not None:
            cells.append(f"damping {orbit.damping_ratio:.3%}")
        return " ".join(cells)

    def _line(self, event: Event) -> str:
        match event:
            case SessionStart():
                self._units = units_by_name(self._campaign, event.units)
            case Point():
                return f"point {event.number:<4d} {self._place(event)} {event.periods:3d} periods"
            case FoldPoint():
                return f"curve {event.curve:<4d} {self._place(event)} {event.periods:3d} periods"
            case Bifurcation():
                kind = self._leg.kind.presentation.called(event.kind)
                return f"{kind:<10} {self._place(event)} after point {event.after}"
            case Jump():
                return f"{'jump':<10} {self._place(event)} after point {event.after}"
            case Chosen():
                return _chosen(event, self._leg)
            case Delay():
                return f"delay: {delay_text(self._campaign, event.timing)}"
            case Loss():
                return f"setback: {event.reason}"
            case Withdrawal():
                return f"withdrawn: {event.reason}"
            case Notice():
                return f"{event.kind}: {event.text}"
            case LegEnd():
                return f"{'pass' if event.curve is None else 'curve'} ended: {event.reason}"
        return ""

    def _status(self) -> str:
        trace, order, settling = (self._latest.get(kind) for kind in (Trace, Order, Settling))
        if not (isinstance(trace, Trace) and isinstance(order, Order)):
            return "starting"
        residual = f", residual {settling.residual:.1e}" if isinstance(settling, Settling) else ""
        return f"period {trace.periods}, {duration(trace.rig_seconds)}: {ordered(order)}{residual}"
