"""Whole campaigns on the real clock over a pseudo-terminal, and the watchdog's timing.

Run as `python -m benchmarks.real_time [NAME]...`. Each campaign takes about three minutes.
Those named `uno` run the sketch on a simulated chip, and need libsimavr-dev and libelf-dev.
"""

import os
import signal
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import foldtrack
from foldtrack.logs.replay import replay
from tests.hardware.devices import FOLDTRACK, make, program, servo_of

FOLD = 4.486e-3
WATCHDOG_MS = 250
# Reading the device's line, and the commands that were on their way, are timed along with it.
ALLOWANCE_MS = 10
UNO = {"noise.encoder_counts": 4096, "limits.amplitude": [0, 0.03], "rig.latency": 2}
UNO["rig.watchdog"] = 2  # the simulated chip takes a whole core, and leaves the host little


def emulator(options, scratch):
    return [*FOLDTRACK, "emulate", "pendulum", *options.split()]


def core(scratch):
    return [make("native", scratch / "build") / "pendulum"]


def uno(scratch):
    build = make("uno", scratch / "build")
    return [build / "uno", build / "Pendulum.elf"]


# What gives the device's command line, and the campaign's overrides.
CAMPAIGNS = {
    "clean": (partial(emulator, ""), {}),
    "noisy": (partial(emulator, "--latency 0.02 --corrupt 0.01"), {}),
    "usb": (partial(emulator, "--batch 0.016 --split --boot 1 --unplug-at 50 --reboot-at 100"), {}),
    "device-loop": (partial(emulator, "--latency 0.02 --corrupt 0.01"), {"rig.loop": "device"}),
    "c-core": (core, {}),
    "uno": (uno, UNO),
    "uno-device-loop": (uno, {**UNO, "rig.loop": "device"}),
}


def campaign(name, scratch):
    device, overrides = CAMPAIGNS[name]
    with program(*device(scratch)) as (_, lines):
        hardware = foldtrack.load_campaign("pendulum", {**overrides, "rig.port": lines.get()})
        summary = foldtrack.run(hardware, scratch / name).summary
    errors = [abs(fold["forcing_amplitude"] / FOLD - 1) for fold in summary["bifurcations"]]
    difference, link = replay(scratch / name).difference, summary["link"]
    print(
        f"{name}: {summary['status']} in {summary['rig_seconds']:.0f} s ({summary['reason']}); "
        "fold off by "
        f"{', '.join(f'{error:.2%}' for error in errors) or '(no fold)'} (target 1%); replay "
        f"{difference or 'identical'}; {link['lost_frames']} lost, {link['late_commands']} late "
        f"of {link['samples']}; armed {list(lines.queue).count('armed')} times"
    )
    return (
        summary["status"] == "finished" and len(errors) == 1 and errors[0] < 0.01 and not difference
    )


def watchdog(scratch):
    met = True
    for name, device in (("emulator", emulator("", scratch)), ("C core", core(scratch))):
        for blow in (signal.SIGKILL, signal.SIGSTOP):
            with program(*device) as (_, lines):
                out, port = scratch / f"{name} {blow.name}", f"rig.port={lines.get()}"
                with program(*FOLDTRACK, "run", "pendulum", "--out", out, "--set", port) as (
                    host,
                    _,
                ):
                    lines.get(timeout=60)
                    time.sleep(2)
                    servo = servo_of(host)
                    struck = time.perf_counter()
                    os.kill(servo, signal.SIGSTOP)  # or it would wind the rig down
                    host.send_signal(blow)
                    os.kill(servo, blow)
                    said = lines.get(timeout=60)
                    took = 1000 * (time.perf_counter() - struck)
                    host.kill()
                    with suppress(ProcessLookupError):
                        os.kill(servo, signal.SIGKILL)
            print(f"{name}, {blow.name}: after {took:.0f} ms (target {WATCHDOG_MS} ms), {said}")
            met &= said.startswith("disarmed: watchdog") and took < WATCHDOG_MS + ALLOWANCE_MS
    return met


def main():
    known = [*CAMPAIGNS, "watchdog"]
    names = sys.argv[1:] or known
    if set(names) - set(known):
        sys.exit(f"choose from {', '.join(known)}")
    with tempfile.TemporaryDirectory() as directory:
        scratch = Path(directory)
        met = [watchdog(scratch) if n == "watchdog" else campaign(n, scratch) for n in names]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
