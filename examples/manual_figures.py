"""The manual's pictures, from runs of the presets.

Run as `python examples/manual_figures.py [RUNS] [IMAGES]`. Runs that RUNS already holds are reused.
It also prints the point of the worked example.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import foldtrack

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#555555"
STARTS = {"swing": ("hanging", "period-doubling")}
# Wind in m/s and heave amplitude in mm, from github.com/dawbarton/AeroelasticCBC.jl.
BRISTOL = {
    "stable": ((14.9, 15.6, 16.5, 17.3), (19.6, 25.1, 32.2, 44.8)),
    "unstable": ((14.9, 15.7, 16.5, 17.2), (15.8, 11.7, 10.9, 7.8)),
}


def preset(runs, name):
    if (runs / name).exists():
        return foldtrack.open_run(runs / name)
    parent, at = STARTS.get(name, (None, None))
    start_from = parent and preset(runs, parent).directory
    return foldtrack.run(name, runs / name, start_from=start_from, at=at)


def draw(axes, run, x, y, *, per=(1, 1e3), colour=BLUE, name=""):
    """The points and bifurcations of a run. `per` converts the units of the two axes."""
    across, up, stable = per[0] * run.branch[x], per[1] * run.branch[y], run.branch["stable"]
    axes.plot(across, up, color=colour, linewidth=0.6, alpha=0.5)
    for word, kept, face in (("stable", stable == 1, colour), ("unstable", stable == 0, "white")):
        label = f"{name}{word}"
        axes.plot(across[kept], up[kept], "o", color=colour, mfc=face, ms=4.5, label=label)
    axes.plot(across[np.isnan(stable)], up[np.isnan(stable)], "s", color=colour, ms=4, alpha=0.3)
    for found in run.summary["bifurcations"]:
        kind = found["kind"]
        label = None if kind in axes.get_legend_handles_labels()[1] else kind
        mark = {"fold": "D", "hopf": "*"}.get(kind, "v")
        axes.plot(per[0] * found[x], per[1] * found[y], mark, color="black", ms=6, label=label)


def panels(count):
    figure = Figure(figsize=(4.4 * count + 1.2 * (count == 1), 3.3), layout="constrained")
    return figure, figure.subplots(1, count)


def overview(runs):
    figure, (left, right) = panels(2)
    draw(left, preset(runs, "pendulum"), "forcing_amplitude", "mean", per=(1e3, 1))
    left.set(xlabel="forcing amplitude (mm)", ylabel="mean phase (rad)")
    left.set_title("Rotations of a shaken pendulum")
    draw(right, preset(runs, "beam"), "forcing_frequency", "response_amplitude")
    right.set(xlabel="forcing frequency (Hz)", ylabel="response amplitude (mm)")
    right.set_title("A beam with 0.4% damping")
    left.legend(frameon=False)
    return figure


def worked(runs):
    """The beam's probe, and an unstable point between its folds."""
    run, file = preset(runs, "beam"), runs / "beam.npz"
    export = ["export", run.directory, "--samples", "all", "--out", file]
    subprocess.run([sys.executable, "-m", "foldtrack", *export], check=True)
    data, branch = np.load(file), run.branch
    command = data["samples.command"]
    periods = np.arange(len(command)) / run.campaign.rig.samples_per_period
    point = run.summary["bifurcations"][0]["after_point"] + 9
    ends = np.cumsum(branch["periods"])
    figure = Figure(figsize=(9.6, 3.0), layout="constrained")
    probe, hold, diagram = figure.subplots(1, 3)
    for axes, first, last, title in (
        (probe, 0, ends[0], "1. The probe, and the first point"),
        (hold, ends[point - 2], ends[point], "2. Two steps, past the fold"),
    ):
        shown = (first <= periods) & (periods < last)
        axes.plot(periods[shown], command[shown], color=BLUE, lw=0.5)
        axes.set(xlabel="period", ylabel="command (V)", title=title)
    draw(diagram, run, "forcing_frequency", "response_amplitude")
    place = branch["forcing_frequency"][point], 1e3 * branch["response_amplitude"][point]
    diagram.plot(*place, "o", color=ORANGE, mfc="none", ms=12, mew=1.5)
    diagram.set(xlabel="frequency (Hz)", ylabel="amplitude (mm)", title="3. The point that results")
    print(f"beam, point {point}:", {name: column[point] for name, column in branch.items()})
    return figure


def backbone(runs):
    figure, (left, right) = panels(2)
    branch = preset(runs, "backbone").branch
    size = 1e3 * branch["response_amplitude"]
    response = preset(runs, "constant-force")
    draw(left, response, "forcing_frequency", "response_amplitude", name="0.95 N, ")
    left.plot(branch["forcing_frequency"], size, "s-", color=ORANGE, ms=2.5, lw=1, label="backbone")
    left.set(xlabel="frequency (Hz)", ylabel="response amplitude (mm)")
    left.legend(frameon=False, loc="upper left")
    ratio, bar = 100 * branch["damping_ratio"], 196 * branch["damping_error"]
    right.errorbar(size, ratio, bar, fmt="s", color=ORANGE, ms=3, lw=1)
    right.set(xlabel="response amplitude (mm)", ylabel="damping ratio (%)")
    return figure


def fit(runs):
    measured = [preset(runs, name) for name in ("constant-force", "backbone")]
    model = foldtrack.fit(measured[1]).campaign
    return foldtrack.figure(measured, "model", size=(165, 105), model=model)


def survey_band(runs):
    return foldtrack.figure(preset(runs, "survey"), size=(165, 120))


def flutter(runs):
    figure, axes = panels(1)
    run = preset(runs, "flutter")
    draw(axes, run, "wind", "response_amplitude", name="model, ")
    for word, (winds, heaves) in BRISTOL.items():
        face = ORANGE if word == "stable" else "white"
        axes.plot(winds, heaves, "^", color=ORANGE, mfc=face, label=f"Bristol rig, {word}")
    axes.set(xlabel="wind (m/s)", ylabel="heave amplitude (mm)")
    figure.legend(frameon=False, loc="outside right center", fontsize="small")
    return figure


def swing(runs):
    figure, axes = panels(1)
    for name, colour in (("swing", ORANGE), ("hanging", BLUE)):
        run, style = preset(runs, name), {"colour": colour, "name": f"{name}, "}
        draw(axes, run, "forcing_amplitude", "response_amplitude", per=(1e3, 1), **style)
    axes.set(xlabel="forcing amplitude (mm)", ylabel="response amplitude (rad)")
    figure.legend(frameon=False, loc="outside right center", fontsize="small")
    return figure


def loop(runs):
    figure = Figure(figsize=(7.6, 2.7))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 76), ylim=(0, 27))
    axes.axis("off")
    boxes = (("continuation", 8, 13), ("−", 27, 13), ("controller", 41, 13), ("rig", 62, 13))
    for text, x, y in boxes:
        shape = "circle,pad=0.3" if text == "−" else "round,pad=0.8"
        box = {"boxstyle": shape, "fc": "#e8f1f8", "ec": BLUE}
        axes.text(x, y, text, ha="center", va="center", size=11, bbox=box)
    wires = (
        ("reference r", (19.8, 14), [(14.2, 13), (25.2, 13)]),
        ("error", (32, 14), [(28.8, 13), (36, 13)]),
        ("command u", (52.6, 14), [(46, 13), (59.6, 13)]),
        ("response x", (70, 14), [(64.4, 13), (73, 13), (73, 7), (27, 7), (27, 11.2)]),
        ("parameter p", (35, 23), [(8, 15.2), (8, 22), (62, 22), (62, 15.2)]),
        ("records of x and u", (17, 3), [(73, 7), (73, 2), (8, 2), (8, 10.8)]),
    )
    for text, place, path in wires:
        axes.plot(*np.transpose(path[:-1]), color=GREY, lw=1)
        arrow = {"arrowstyle": "-|>", "color": GREY, "lw": 1, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", path[-1], path[-2], arrowprops=arrow)
        axes.text(*place, text, ha="center")
    return figure


if __name__ == "__main__":
    runs = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/manual")
    images = Path(sys.argv[2] if len(sys.argv) > 2 else runs)
    images.mkdir(parents=True, exist_ok=True)
    for picture in (overview, worked, survey_band, backbone, fit, flutter, swing, loop):
        picture(runs).savefig(images / f"{picture.__name__.replace('_', '-')}.png", dpi=100)
    shutil.copy(runs / "survey" / "mode-1.png", images / "survey-mode.png")
    shutil.copy(runs / "beam" / "diagram.png", images / "beam.png")
