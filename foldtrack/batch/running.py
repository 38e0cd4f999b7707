"""Running the members of a batch at once."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from foldtrack.batch.directory import open_batch
from foldtrack.batch.plan import Member, queues
from foldtrack.batch.process import Report, StopReason, run_in_process
from foldtrack.batch.progress import Progress
from foldtrack.batch.worker import RunOrder
from foldtrack.logs.directory import failure_note, has_begun
from foldtrack.logs.history import History
from foldtrack.protocols.campaign import is_hardware, is_real_time
from foldtrack.protocols.errors import FoldtrackError, InputError, JournalError
from foldtrack.wiring.preflight import Briefing, preflight

Place = Callable[[RunOrder, StopReason, Report], Progress]


class Batch:
    """Each run has a thread here, which looks after its process or its task on a cluster."""

    def __init__(
        self,
        members: Sequence[Member],
        directory: Path,
        scheduler: str | None = None,
        jobs: int | None = None,
    ) -> None:
        self._members = members
        self._directory = directory
        self._scheduler = scheduler
        self._jobs = jobs
        self._reason = ""
        #: By name, in the order of the members.
        self.progress: dict[str, Progress] = {}

    def stop(self, reason: str) -> None:
        """Stop every run, and start no other. Safe from any thread or signal handler."""
        self._reason = self._reason or reason

    def execute(
        self,
        show: Callable[[], None] = lambda: None,
        brief: Callable[[str, Briefing], None] = lambda name, briefing: None,
    ) -> None:
        """Block until every process has ended, and call `show` a few times a second.

        `brief` hears of each run by name, before any starts.
        """
        with ExitStack() as stack:
            # First, so that a cluster which cannot be reached leaves no directory behind.
            place, slots = self._place_for_simulations(stack)
            self.progress = stack.enter_context(open_batch(self._directory, self._members))
            unfinished = [m for m in self._members if self.progress[m.name].status != "finished"]
            for member in unfinished:
                name = member.name
                brief(name, self._briefing(member))
                failure_note(self._directory / name).unlink(missing_ok=True)
                self.progress[name] = replace(self.progress[name], status="waiting", reason="")
            show()
            rigs = stack.enter_context(ThreadPoolExecutor(len(self._members)))
            simulations = stack.enter_context(ThreadPoolExecutor(self._jobs or slots))
            # However this block ends, the runs stop before the executors wait for them.
            stack.callback(self.stop, "the batch ended with an error")
            pending = {rigs.submit(self._run_in_turn, queue) for queue in queues(unfinished)}
            pending |= {
                simulations.submit(self._run, member, place)
                for member in unfinished
                if not is_hardware(member.campaign)
            }
            while pending:
                done, pending = wait(pending, timeout=0.25)
                for future in done:
                    future.result()
                show()

    def _briefing(self, member: Member) -> Briefing:
        """What the run's own process will journal, which has no terminal to say it on."""
        campaign, directory = member.campaign, self._directory / member.name
        if not is_real_time(campaign):
            return Briefing()
        with suppress(JournalError):  # `foldtrack resume --set` may have changed the limits
            campaign = replace(campaign, limits=History(directory).campaign.limits)
        with preflight(campaign, directory) as briefing:
            return briefing

    def _place_for_simulations(self, stack: ExitStack) -> tuple[Place, int]:
        if not self._scheduler:
            cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
            spare = any(is_hardware(member.campaign) for member in self._members)
            return run_in_process, max(1, (len(cores) or os.cpu_count() or 1) - spare)
        try:
            from foldtrack.batch.cluster import connect
        except ModuleNotFoundError as error:
            raise InputError(
                f"--scheduler needs Dask ({error}); install foldtrack with its extra [dask]"
            ) from None
        cluster = stack.enter_context(connect(self._scheduler))
        return cluster.run, cluster.threads

    def _run_in_turn(self, queue: Sequence[Member]) -> None:
        """A rig on which a run has failed, or was stopped, is left alone."""
        for place, member in enumerate(queue):
            self._run(member, run_in_process)
            if self.progress[member.name].status != "finished":
                reason = f"{member.name} has not finished on the same rig"
                for name, *_ in () if self._reason else queue[place + 1 :]:
                    self.progress[name] = replace(self.progress[name], reason=reason)
                return

    def _run(self, member: Member, place: Place) -> None:
        if self._reason:
            return
        name, directory = member.name, self._directory / member.name
        report = partial(self.progress.__setitem__, name)
        try:
            order = RunOrder(member.campaign, str(directory), has_begun(directory))
            outcome = place(order, lambda: self._reason, report)
        except Exception as error:  # whatever it was, the other runs go on
            kind = "" if isinstance(error, FoldtrackError) else f"{type(error).__name__}: "
            outcome = replace(self.progress[name], status="failed", reason=f"{kind}{error}")
        report(outcome)
        if outcome.status == "failed":
            with suppress(OSError):
                failure_note(directory).write_text(outcome.reason, "utf-8", "replace")
        if outcome.output:
            log = self._directory / f"{name}.log"
            with suppress(OSError), log.open("a", encoding="utf-8", newline="\n") as file:
                file.write(outcome.output + "\n")
