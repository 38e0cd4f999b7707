"""Unknown rigs on each kind of hardware: killed half way, resumed, scored and replayed.

It takes the options of `benchmarks.rigs`. `--sampling helic` goes over the HELIC-DAQ emulator at
4 kHz in lockstep, and `helic_in_real_time` on the clock, with 1% of the packets lost.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import foldtrack
from benchmarks.rigs import label, line, parse_options, prepare
from foldtrack.campaigns.render import render_campaign
from foldtrack.logs.replay import replay
from tests.hardware.devices import FOLDTRACK, program
from tests.rigs.acquisition import WAYS
from tests.rigs.scoring import score

EMULATED = {"helic": ["--lockstep"], "helic_in_real_time": ["--drop=0.01"]}
KILLED_AFTER = 20  # points


def killed_and_resumed(campaign_file, out, *words):
    """Whether the run was still going when it was killed."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    events = out / "events.jsonl"
    with subprocess.Popen([*FOLDTRACK, "run", campaign_file, "--out", out, *words], **quiet) as run:
        while run.poll() is None:
            if events.exists() and events.read_text().count('"point"') >= KILLED_AFTER:
                run.kill()
            time.sleep(0.1)
    if killed := run.returncode < 0:
        subprocess.run([*FOLDTRACK, "resume", out], **quiet)
    return killed


def main():
    options, failed = parse_options((*WAYS, *EMULATED), __doc__), False
    for rig in options.rigs:
        campaign, truth = prepare(options, rig)
        if options.sampling in WAYS:
            campaign = foldtrack.load_campaign(campaign, WAYS[options.sampling](campaign))
        with ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            file, words = scratch / "campaign.toml", []
            file.write_text(render_campaign(campaign), encoding="utf-8")
            if options.sampling in EMULATED:
                command = (*FOLDTRACK, "emulate", file, "--protocol=helic")
                _, lines = stack.enter_context(program(*command, *EMULATED[options.sampling]))
                words = [f"--set=rig.port={lines.get(timeout=60)}"]
            out = Path(options.keep or scratch, label(rig).replace(" ", "-"))
            killed = killed_and_resumed(file, out, *words)
            result, difference = score(out, truth), replay(out).difference
            sessions = foldtrack.open_run(out).summary["sessions"]
        state = f"{'killed' if killed else 'NOT KILLED'}, {sessions} sessions"
        print(f"{line(rig, result)}; {state}; replay {difference or 'identical'}", flush=True)
        failed |= result.verdict != "right" or bool(difference) or not killed
    return failed


if __name__ == "__main__":
    sys.exit(main())
