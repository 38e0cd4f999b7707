"""The figures of Sieber and Krauskopf, arXiv:0903.3144, and the numbers behind their claims.

Run as `python examples/paper_figures.py [DIR]`, where DIR is new. It ends up with diagram.png,
chart.png, and a directory for each run and chart. docs/paper.md discusses what is printed.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import foldtrack

PRESET = "pendulum-paper"
FOLD = -3.1416789  # the mean phase there, rad
GAINS = "--gains=0.5,1,2,3,4,6,9,15"
MEANS = f"--means=-1.8,-2.4,-3,{FOLD},-3.4,-3.8,-4.3"
SWEEPS = [("pyragas", 0.2), ("none", 0.2), ("none", 1), ("none", 1.4)]  # law, and step in mm


def run(directory, changes):
    return foldtrack.run(foldtrack.load_campaign(PRESET, changes), directory)


def chart(directory, *options):
    """chart.csv, with a row for each gain and a column for each mean."""
    command = [sys.executable, "-m", "foldtrack", "chart", PRESET, f"--out={directory}", *options]
    subprocess.run(command, check=True)
    table = np.genfromtxt(directory / "chart.csv", delimiter=",", names=True)
    return table.reshape(len(set(table["gain"])), -1)


def show(title, table, column):
    print(f"\n{title}\ngain \\ mean", *(f"{mean:7.3f}" for mean in table["mean"][0]))
    for row in table:
        print(f"{row['gain'][0]:11g}", *(f"{value:7.3f}" for value in row[column]))


def report(title, result):
    summary, branch = result.summary, result.branch
    print(f"\n{title}: {summary['points']} points; {summary['reason']}")
    for fold in summary["bifurcations"]:
        print(f"  fold at {1e3 * fold['forcing_amplitude']:.3f} mm")
    if summary["points"]:
        amplitude, mean = branch["forcing_amplitude"][-1], branch["mean"][-1]
        print(f"  last point at {1e3 * amplitude:.3f} mm, mean {mean:.3f} rad")


def figures(out):
    """As in the paper, the branch is followed until control is lost."""
    onwards = {"stop.mean": [-4.7, -1.6], "continuation.recoveries": 0}
    report("The paper's procedure", run(out / "branch", onwards))
    chart(out / "chart")
    shutil.copy(out / "branch/diagram.png", out)
    shutil.copy(out / "chart/chart.png", out)


def claims(out):
    for law in ("pyragas", "fourier", "ptdf"):
        table = chart(out / f"chart-{law}", GAINS, MEANS, f"--set=control.law={law}")
        show(f"Dominant multiplier under {law}", table, "multiplier")
    metres = chart(out / "chart-metres", GAINS, MEANS, "--set=continuation.parameter_scale=1")
    for unit, values in (("cm", table), ("m", metres)):
        show(f"Norm of the inverse of J, in {unit} and rad", values, "inverse_norm")
        show(f"Condition of J, in {unit} and rad", values, "condition")
    for law, step in SWEEPS:
        changes = {"control.law": law, "continuation.step": step / 10}
        changes["continuation.increment"] = step / 1000
        report(f"{law}, in steps of {step} mm", run(out / f"{law}-{step}", changes))


if __name__ == "__main__":
    out = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/paper")
    if out.exists():
        sys.exit(f"{out} already exists; name a new directory")
    figures(out)
    claims(out)
    print(f"\nWrote {out / 'diagram.png'} and {out / 'chart.png'}")
