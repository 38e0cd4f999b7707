"""Whether a bench is ready for a run, from the samples of a test at a small drive.

Each input is first freed of what its own past predicts, such as ringing and hum. It answers the
drive if the rest correlates with the probe at some lag, and the first such lag gives its sign. An
input that the probe of the moment explains by itself follows the drive, as a force does.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array, rms
from foldtrack.methods.control.probing import LEVELS_PER_PERIOD
from foldtrack.methods.evidence import CERTAIN
from foldtrack.methods.identify.lateness import LONGEST
from foldtrack.protocols.campaign import Campaign, idle_amplitude, units_of
from foldtrack.protocols.events import Notice
from foldtrack.results.delay import delay_text
from foldtrack.results.export.samples import sample_blocks
from foldtrack.results.summary import summarise

#: The largest probe of a test, as a share of the limit on the command.
SMALL = 0.05
# The share of an input that the probe of the moment explains, if that input is like a force.
_FOLLOWS = 0.9


class Answer(NamedTuple):
    sign: int = 0  # 0 if there is none
    follows: bool = False


def small_drive(campaign: Campaign, seconds: float) -> dict[str, object]:
    """The keys that make a campaign one for a test of its bench. A probe takes half a limit."""
    limits = campaign.limits
    most = min(filter(None, (limits.command, limits.drive)), default=0.0)
    unset = ("stop.parameter", "limits.parameter", "folds.parameter", "forcing.measured_by")
    return {
        **dict.fromkeys((*unset, "continuation.orbits", "continuation.period_multiple")),
        **{f"channels.{name}.keep_every": 1 for name in campaign.channels},
        "forcing.amplitude": idle_amplitude(campaign),
        "continuation.parameter": "amplitude",
        "continuation.dwell": min(round(seconds * campaign.forcing.frequency), 10_000),
        "limits.command": 2 * SMALL * most or None,
        "rig.reconnect": 0,
    }


def _answer(signal: Array, probe: Array) -> Answer:
    """Both have a value for each level of the probe, which is then white."""
    order = LEVELS_PER_PERIOD
    if len(signal) < LONGEST * order * order or not (np.ptp(signal) > 0 and probe.any()):
        return Answer()
    past = sliding_window_view(signal - signal.mean(), order + 1)
    new = past[:, -1] - past[:, :-1] @ np.linalg.lstsq(past[:, :-1], past[:, -1])[0]
    lagged = sliding_window_view(np.pad(probe, (LONGEST * order, 0)), LONGEST * order + 1)
    lagged = lagged[order:, ::-1]
    scores = new @ lagged / np.sqrt(new**2 @ lagged**2 + 1e-300)
    if abs(scores).max() < CERTAIN:
        return Answer()
    first = int(np.argmax(abs(scores) > max(CERTAIN - 1, abs(scores).max() / 2)))
    near = lagged[:, max(first - 1, 0) : first + 3]
    left = past[:, -1] - near @ np.linalg.lstsq(near, past[:, -1])[0]
    return Answer(int(np.sign(scores[first])), np.var(left) < (1 - _FOLLOWS) * np.var(signal))


def bench_rows(history: History, campaign: Campaign, *, timed: bool) -> Iterator[tuple[str, str]]:
    """Labels and texts. Those labelled PROBLEM stand in the way of the `campaign`'s run.

    A stand-in that waits for its answers is not `timed`.
    """
    summary, answers = summarise(history), {}
    if history.periods:
        blocks = list(sample_blocks(history, (0.0, math.inf)))
        table = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        turns, probe = table["period"] + table["phase"] / math.tau, table["command"]
        levels = np.unique(np.floor(turns * LEVELS_PER_PERIOD), return_inverse=True)[1]
        quiet = slice(int(np.argmax(probe != 0)) or None)
        units = units_of(campaign, history.units)
        units |= {name: channel.unit for name, channel in campaign.channels.items()}

        def by_level(values: Array) -> Array:
            known = np.isfinite(values)
            sums = np.bincount(levels, np.where(known, values, 0.0))
            return np.asarray(sums / np.maximum(np.bincount(levels, known), 1))

        yield "drive", f"a probe of up to {abs(probe).max():.3g} {units.get('command', '')}"
        for name in ("response", *campaign.channels):
            values, unit = table[name], f" {units.get(name, '')}".rstrip()
            if not len(rest := values[quiet][np.isfinite(values[quiet])]):
                yield "PROBLEM", f"{name} reads NaN or nothing"
                continue
            found = answers[name] = _answer(by_level(values - rest.mean()), by_level(probe))
            way = ("does not answer", "moves with", "moves against")[found.sign]
            facts = f"offset {rest.mean():.3g}, noise {rms(rest - rest.mean()):.2g} rms"
            yield name, f"{facts}, peak {np.nanmax(abs(values)):.3g}{unit}; it {way} the drive"
        yield from _wiring(answers, campaign)
    if history.timing:
        yield "delay", delay_text(campaign, history.timing)
    rig, link = campaign.rig, summary["link"]
    if timed and link and rig.sample_rate and rig.loop == "host":
        taken, spare = link["response_p99"], max(rig.latency - rig.block, 1) / rig.sample_rate
        words = (
            f"99% of blocks are answered within {1e3 * taken:.2g} ms, of {1e3 * spare:.2g} to spare"
        )
        yield ("computer", words) if taken < spare else ("PROBLEM", f"{words}; raise rig.latency")
    for event in history.events:
        if isinstance(event, Notice) and event.kind == "link":
            # The probe's own tops are flat, and so are those of an input that follows it.
            flat = (f"the channel {name} clips" for name, own in answers.items() if own.follows)
            if not event.text.startswith(tuple(flat)):
                yield "PROBLEM", event.text
    if summary["status"] != "finished":
        yield "PROBLEM", summary["reason"]


def _wiring(answers: dict[str, Answer], campaign: Campaign) -> Iterator[tuple[str, str]]:
    force = campaign.forcing.measured_by
    for name in ("response", force, campaign.rig.loopback):
        if name in answers and not answers[name].sign:
            yield "PROBLEM", f"{name} must answer; check its sensor and cable, and the amplifier"
    if answers.get("response", Answer()).follows:
        ringing = [name for name, found in answers.items() if found.sign and not found.follows]
        words = "the response follows the drive and does not ring, as a force would"
        if ringing:
            other = force if force in ringing else " or ".join(ringing)
            yield "PROBLEM", f"{words}, while {other} rings; see whether their cables are swapped"
        else:
            yield "note", f"{words}; check its cable, unless all modes lie far above the frequency"
