"""Running an execution from a terminal: progress, signals, the result and the exit status."""

import os
import sys
from concurrent.futures import wait
from functools import partial
from typing import TextIO

from foldtrack.api import launch
from foldtrack.batch.signals import catching_signals
from foldtrack.cli.on_finish import notify
from foldtrack.cli.output import plain, silence
from foldtrack.cli.run_display import RunDisplay
from foldtrack.cli.survey_display import SurveyDisplay
from foldtrack.cli.wording import describe
from foldtrack.results.summary import summarise
from foldtrack.wiring.execution import Execution
from foldtrack.wiring.preflight import Briefing

REFRESH_SECONDS = 0.2
INTERRUPTED = 130


def _brief(execution: Execution, briefing: Briefing) -> None:
    try:
        for line in briefing.lines():
            print(plain(line), file=sys.stderr, flush=True)
    except OSError:
        execution.stop("the output was closed")
        silence(sys.stderr)


def drive(execution: Execution, on_finish: str | None = None, stream: TextIO | None = None) -> int:
    """Run to the end, and return the exit status."""
    with catching_signals(execution.stop) as caught, open(os.devnull, "w") as nowhere:
        stream = stream or sys.stdout or nowhere
        progress = RunDisplay(execution.campaign, stream)
        if execution.campaign.survey.band:
            progress = SurveyDisplay(execution.campaign, execution.directory, stream)
        execution.brief = partial(_brief, execution)
        future = launch(execution, progress.observe)
        try:
            with progress.showing():
                while wait([future], REFRESH_SECONDS).not_done:
                    progress.show()
                progress.show()
        except (OSError, SystemExit):  # rich turns a broken pipe into SystemExit
            execution.stop("the output was closed")
            silence(stream)
        finally:
            execution.stop("the progress display failed")  # unless the run is over already
            wait([future])
        if error := future.exception():
            notify(on_finish, execution, {"status": "failed", "reason": error})
        history = future.result()
        try:
            lines = (*describe(history), f"files are in {history.directory}")
            print("", *lines, sep="\n", file=stream, flush=True)
        except OSError:
            silence(stream)
    notify(on_finish, execution, summarise(history))
    if history.end and history.end.status == "finished" and not history.problems:
        return 0
    return INTERRUPTED if caught else 1
