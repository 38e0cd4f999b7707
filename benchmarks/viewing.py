"""How long a 24-hour run takes to open, and to export. Needs Chromium and its driver.

Run as `python -m benchmarks.viewing`. The run is synthetic, with the size of a day at 3 Hz. The
browser is open but has never seen the page, and a page is open once all its charts are drawn.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from foldtrack.logs.journal import JOURNAL_NAME, JournalWriter
from tests import invented
from tests.view.browsing import start_chromium, visit

PERIODS, PASSES, POINTS_IN_A_PASS = 260_000, 547, 64
TARGET_SECONDS = 2.0
REPEATS = 3
FOLDTRACK = (sys.executable, "-m", "foldtrack")


def synthesise(directory):
    directory.mkdir()
    writer = JournalWriter(directory / JOURNAL_NAME)
    writer.append([invented.start()])
    traces = invented.traces(PERIODS, seconds=1 / 3)
    branch = invented.branch(POINTS_IN_A_PASS, PASSES, drift=3e-4)
    while hour := list(islice(traces, PERIODS // 24)):
        holds = (message for trace in hour[::7] for message in invented.settling(trace.period))
        writer.append([*hour, *holds, *islice(branch, PASSES * POINTS_IN_A_PASS // 24)])
    writer.append([*branch, invented.END])
    writer.close()


@contextmanager
def watching(directory):
    command = [*FOLDTRACK, "watch", directory, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield server.stdout.readline().decode().strip()
        finally:
            server.terminate()


def seconds_to_open(url):
    # A new browser each time, as one that has seen the page keeps its compiled scripts.
    with start_chromium() or sys.exit("this benchmark needs chromium and chromedriver") as browser:
        time.sleep(2)  # until the browser has finished starting
        began = time.perf_counter()
        visit(browser, url)
        took = time.perf_counter() - began
        shown = browser.execute_script("return byId('point-title').textContent")
    if not shown.startswith(f"Point {PASSES * POINTS_IN_A_PASS - 1} "):
        sys.exit(f"the page shows {shown!r}, and not the run's last point")
    return took


def cost(*arguments):
    """Seconds and peak memory of a command."""
    began = time.perf_counter()
    with subprocess.Popen([*FOLDTRACK, *arguments], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"foldtrack {arguments[0]} failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{time.perf_counter() - began:6.2f} s, {megabytes:.0f} MB"


def show(what, times, target=""):
    print(f"{what:<44}{statistics.median(times):6.2f} s{target}")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch) / "day"
        synthesise(run)
        print(f"{PERIODS:,} periods, {PASSES * POINTS_IN_A_PASS:,} points; medians of {REPEATS}")
        starts, opens = [], []
        for _ in range(REPEATS):
            began = time.perf_counter()
            with watching(run) as url:
                starts.append(time.perf_counter() - began)
                opens.append(seconds_to_open(url))
        target = f"   target {TARGET_SECONDS:g} s"
        show("watch: from the command to its address", starts)
        show("watch: from the address to the drawn page", opens, target)
        print(f"{'report: writing the page and the PDF':<44}{cost('report', run)}")
        url = (run / "report.html").as_uri()
        show("report: opening", [seconds_to_open(url) for _ in range(REPEATS)], target)
        for what, samples in (("no", ()), ("all", ("--samples", "all"))):
            figures = cost("export", run, "--format", "mat", *samples)
            print(f"{f'export to MAT, with {what} raw samples':<44}{figures}")


if __name__ == "__main__":
    main()
