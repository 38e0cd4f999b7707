"""A campaign's model, run beside its hardware."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from foldtrack.batch.difference import difference
from foldtrack.batch.process import run_in_process
from foldtrack.batch.progress import Progress
from foldtrack.batch.worker import RunOrder
from foldtrack.campaigns.load import load_campaign
from foldtrack.campaigns.survey import ONE_BRANCH
from foldtrack.logs.directory import TWIN_NAME, require_unused
from foldtrack.logs.history import History
from foldtrack.logs.journal import JOURNAL_NAME
from foldtrack.protocols.campaign import Campaign, is_hardware
from foldtrack.protocols.errors import InputError
from foldtrack.results.files import write_text
from foldtrack.results.tables import Row


class Twin:
    """Runs from entry to exit, in DIR/twin, as soon as the hardware's run has taken DIR."""

    def __init__(self, campaign: Campaign, directory: Path) -> None:
        if campaign.survey.band:
            raise InputError(f"--twin {ONE_BRANCH}")
        if not is_hardware(campaign):
            raise InputError("--twin runs a model beside hardware; set rig.port or rig.driver")
        if campaign.plant["model"] == "none":
            raise InputError('--twin needs a model, and plant.model is "none"; name one in [plant]')
        require_unused(directory)
        model = load_campaign(campaign, {"rig.port": "", "rig.driver": "", "rig.clock": "virtual"})
        self._measured = directory
        self._order = RunOrder(model, str(directory / TWIN_NAME))
        self._executor = ThreadPoolExecutor(1)
        self._reason = ""

    def __enter__(self) -> Self:
        self.outcome = self._executor.submit(self._run)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop("the hardware's run ended")
        self._executor.shutdown()

    def stop(self, reason: str) -> None:
        self._reason = self._reason or reason

    def _run(self) -> Progress:
        while not (self._measured / JOURNAL_NAME).exists():
            if self._reason:
                return Progress("stopped", self._reason)
            time.sleep(0.05)
        # No reports: reading the twin's journal here would take time from the control loop.
        return run_in_process(self._order, lambda: self._reason)

    def compare(self) -> Row:
        """Write twin.json and twin.png, and return the content of the first."""
        from foldtrack.view.figures import save_overlay  # matplotlib is slow to load

        histories = History(self._measured), History(Path(self._order.directory))
        found = difference(*histories)
        write_text(self._measured / "twin.json", json.dumps(found, indent=2) + "\n")
        save_overlay(histories, ["measured", "twin"], self._measured / "twin.png")
        return found
