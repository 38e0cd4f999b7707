"""Running the hardware with its twin beside it, and telling how the two differ."""

from collections.abc import Iterator
from concurrent.futures import wait
from pathlib import Path

from foldtrack.batch.signals import catching_signals
from foldtrack.batch.twin import Twin
from foldtrack.cli.driving import INTERRUPTED, REFRESH_SECONDS, drive
from foldtrack.cli.output import say
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import FoldtrackError
from foldtrack.results.tables import Row
from foldtrack.wiring.execution import Execution


def drive_with_twin(campaign: Campaign, directory: Path, on_finish: str | None) -> int:
    """The exit status is the hardware's, whatever becomes of the twin."""
    execution = Execution.new(campaign, directory)
    with Twin(campaign, directory) as twin:
        status = drive(execution, on_finish)
        if status == INTERRUPTED:
            return status
        with catching_signals(twin.stop) as caught:
            if not twin.outcome.done():
                say("waiting for the twin; Ctrl-C stops it")
            while wait([twin.outcome], REFRESH_SECONDS).not_done:
                pass  # a wait without end would hold back the signal on Windows
    try:
        outcome = twin.outcome.result()
        if outcome.status != "finished":
            say(f"twin {outcome.status}: {outcome.reason}")
        if not caught:
            for line in _describe(twin.compare()):
                say(line)
            say(f"the comparison is in {directory / 'twin.png'} and twin.json")
    except (FoldtrackError, OSError) as error:
        say(f"the twin could not be compared: {error}")
    return status


def _describe(found: Row) -> Iterator[str]:
    if found["points_compared"]:
        yield (
            f"distance from the twin, in scales: {found['rms_distance']:.2g} rms, "
            f"{found['largest_distance']:.2g} at most, "
            f"over {found['points_compared']} of {found['points']} points"
        )
    else:
        yield "no measured point lies alongside the twin's branch"
    own = found["backbone"] or found.get("cycle", {})
    for name, key in (("frequency", "forcing_frequency"), ("damping", "damping_ratio")):
        if shares := own.get(key):
            yield (
                f"{name} against the twin's at the same response: "
                f"{100 * shares['mean']:+.2g}% on average, "
                f"{100 * shares['largest']:+.2g}% at most"
            )
    unmatched = not found["folds"] or found["measured_folds"] != found["twin_folds"]
    if unmatched and not found["backbone"]:
        yield f"folds: {found['measured_folds']} measured, {found['twin_folds']} in the twin"
    unit = f" {found['unit']}".rstrip()
    pairs = [("fold", fold) for fold in found["folds"][:10]]
    for kind, pair in pairs + ([("hopf", own["hopf"])] if own.get("hopf") else []):
        share = f" ({pair['difference'] / abs(pair['twin']):+.2%})" if pair["twin"] else ""
        yield (
            f"{kind} in {found['parameter']}: measured {pair['measured']:.5g}{unit}, "
            f"twin {pair['twin']:.5g}{unit}, difference {pair['difference']:+.2g}{unit}{share}"
        )
