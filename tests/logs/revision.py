"""What this revision of the algorithms makes of a few short campaigns.

python -m tests.logs.revision                records it, for a new revision
python -m tests.logs.revision --unreleased   records it again, for one that no release has yet
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import foldtrack
from foldtrack._version import REVISION

PATH = Path(__file__).with_suffix(".json")
# The last bit differs between machines, and now and then turns a count of the sensor. The sensors
# here are so fine that this hardly matters.
_ENCODER, _ANALOGUE = {"noise.encoder_counts": 2**26}, {"rig.resolution": 1e-8}
_FOLD = {"forcing.amplitude": 0.008, "continuation.step": 0.3, "folds.range": [3.0, 3.2]}
_FINE, _SETPOINTS = {"rig.resolution": 1e-11}, {"rig.sample_rate": 4000.0, "rig.loop": "device"}
_KICK = {"kind": "kick", "at": 40, "size": 8}
CAMPAIGNS = {
    "fold curve": ("pendulum-folds", _ENCODER | _FOLD),
    "design": ("beam", _FINE | {"stop.points": 3}),
    "multipliers": ("duffing", _ANALOGUE | {"stop.points": 2, "stability.measure": True}),
    "recovery": ("buckling", _ANALOGUE | {"stop.points": 4, "faults": [_KICK]}),
    "textbook": ("pendulum-paper", _ENCODER | {"stop.points": 3}),
    "backbone": ("backbone", _FINE | {"stop.points": 3}),
    "cycle": ("flutter", {"rig.resolution": 1e-10, "stop.points": 2}),
    "measured force": ("constant-force", _FINE | {"stop.points": 3}),
    "fixed rate": ("beam", _FINE | {"rig.sample_rate": 2950.0, "stop.points": 3}),
    "setpoints": ("beam", _FINE | _SETPOINTS | {"stop.points": 3}),
    "from": ("beam", _FINE | {"forcing.amplitude": 0.044, "stop.points": 2}),
}
#: The campaigns that start from a point of another's run.
PARENTS = {"from": ("design", 2)}
#: The share of its largest value by which a column may move.
TOLERANCES = {
    "periods": 0,
    **dict.fromkeys(("forcing_amplitude", "forcing_frequency", "mean", "response_amplitude"), 1e-5),
    **dict.fromkeys(("multiplier_real", "distance_error"), 2e-3),
}


def run_of(name, directory):
    campaign = foldtrack.load_campaign(*CAMPAIGNS[name])
    if name not in PARENTS:
        return foldtrack.run(campaign, directory)
    parent, point = PARENTS[name]
    with tempfile.TemporaryDirectory() as scratch:
        earlier = run_of(parent, Path(scratch) / parent).directory
        return foldtrack.run(campaign, directory, start_from=earlier, at=point)


def results(name, directory):
    run = run_of(name, directory)
    assert run.summary["status"] == "finished", run.summary["reason"]
    branch = run.branch
    found = {key: np.nan_to_num(branch[key]).tolist() for key in TOLERANCES}
    for fold in run.summary["bifurcations"]:
        for key in found.keys() & fold.keys():
            found[key].append(fold[key])
    for key in found.keys() & run.folds.keys():
        found[key] += run.folds[key].tolist()
    return found


def differences(recorded, found):
    """The columns that differ by more than another machine would explain."""
    # The mean of an oscillation is noise about 0, and so is the amplitude of an equilibrium.
    response = np.abs(recorded["mean"] + recorded["response_amplitude"]).max()
    sizes = {"mean": response, "response_amplitude": response}
    return [
        key
        for key, share in TOLERANCES.items()
        if len(found[key]) != len(recorded[key])
        or np.abs(np.subtract(found[key], recorded[key])).max()
        > share * sizes.get(key, np.abs(recorded[key]).max())
    ]


def main(unreleased):
    if json.loads(PATH.read_text())["revision"] == REVISION and not unreleased:
        sys.exit(
            f"revision {REVISION} is recorded already. Add the next to RELEASES in "
            "foldtrack/_version.py; or pass --unreleased, if no release has this one yet"
        )
    with tempfile.TemporaryDirectory() as scratch:
        found = {name: results(name, Path(scratch) / name) for name in CAMPAIGNS}
    lines = (
        f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in {"revision": REVISION, **found}.items()
    )
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n", newline="\n")


if __name__ == "__main__":
    main("--unreleased" in sys.argv)
