"""Holding a run against its rig's true branch.

Distances are shares of the diagram, whose width is the range of the parameter and whose height is
the largest true amplitude, or for equilibria the range of the mean. A run is `right` if it
finishes, and

- its points lie within 0.3% rms and 1.5% at worst of the true branch;
- the line through them passes within 2% of every part of the true branch;
- it reports the true folds and no others, within 1% in the parameter and 5% in the ordinate;
- no point further than 5% from a fold has the wrong stability.

It is `WRONG` if it reports a point more than 3% off, or finishes with a hole or a fold beyond 5%,
or with a wrong label. Other runs are `rough` if they finish, and `failed` if they do not.
"""

import csv
import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from foldtrack.logs.history import History

# A fold's ordinate counts a fifth as much as its parameter.
FOLD_WEIGHTS = (1.0, 0.2)
# How far the true curve is extended past its ends, and the spacing of its nodes, in its arc.
OVERHANG, SPACING = 0.03, 5e-4
# How far along the curve the orbit with a point's response may lie from its nearest one.
STRETCH = 0.2


@dataclass(frozen=True)
class Score:
    """A z-score is an error over its standard error. What has no error bar has no z-score."""

    verdict: str
    periods: int = 0
    figures: str = ""
    reason: str = ""  # why the run did not finish
    parameter_z: list = field(default_factory=list)
    distance_z: list = field(default_factory=list)
    fold_z: list = field(default_factory=list)
    contradicted: bool = False  # whether it warns that transients contradict an inferred label


def score(directory, truth):
    """The score of the run in `directory`. Points have z-scores only if `truth` has orbits."""
    directory = Path(directory)
    summary = json.loads((directory / "summary.json").read_text(encoding="utf-8"))
    with (directory / "branch.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    if len(rows) < 2:
        return Score("failed", summary["periods"], f"{len(rows)} points", summary["reason"])
    finished = summary["status"] == "finished"
    folds = [found for found in summary["bifurcations"] if found["kind"] == "fold"]
    diagram = _Diagram(truth)
    verdict, figures = diagram.judge(rows, folds, finished)
    reason = "" if finished else summary["reason"]
    point_z = _point_z(History(directory), rows, truth) if truth.orbits else ([], [])
    warned = any("transients look" in warning for warning in summary["warnings"])
    spreads = *point_z, diagram.fold_z(folds)
    return Score(verdict, summary["periods"], figures, reason, *spreads, warned)


def _gaps(points, line):
    """A row for each point, with its distance from each segment of the line."""
    points, line = points @ [1, 1j], line @ [1, 1j]
    offsets, segments = points[:, None] - line[:-1], np.diff(line)
    shares = (offsets * segments.conj()).real / np.maximum(abs(segments) ** 2, 1e-30)
    return abs(offsets - shares.clip(0, 1) * segments)


class _Diagram:
    def __init__(self, truth):
        self._truth = truth
        parameters, ordinates, stable = np.array(truth.branch).T
        height = np.ptp(ordinates) if truth.ordinate == "mean" else ordinates.max()
        self._box = np.array([np.ptp(parameters), height])
        self._line = np.column_stack([parameters, ordinates]) / self._box
        self._stable = stable[:-1]  # by segment
        self._folds = np.reshape(truth.folds, (-1, 2)) / self._box

    def _place(self, records):
        columns = self._truth.column, self._truth.ordinate
        pairs = [[float(record[column]) for column in columns] for record in records]
        return np.reshape(pairs, (-1, 2)) / self._box

    def _fold_misses(self, folds):
        """A row for each true fold, and a column for each reported one."""
        return (abs(self._folds[:, None] - self._place(folds)) * FOLD_WEIGHTS).max(axis=2)

    def _mislabelled(self, label, point, gaps):
        if not label or np.any(np.linalg.norm(self._folds - point, axis=1) <= 0.05):
            return False
        return float(label) not in self._stable[gaps <= gaps.min() + 0.005]

    def judge(self, rows, folds, finished):
        """The verdict, and a line of figures."""
        points = self._place(rows)
        gaps = _gaps(points, self._line)
        errors = gaps.min(axis=1)
        rms, worst = np.sqrt(np.mean(errors**2)), errors.max()
        # The last row of a truth may lie past the end of the range.
        wanted = self._line[:-1, 1] * self._box[1] >= self._truth.least_amplitude
        hole = _gaps(self._line[:-1][wanted], points).min(axis=1).max()
        fold = np.inf
        if len(folds) == len(self._folds):
            fold = self._fold_misses(folds).min(axis=1, initial=np.inf).max(initial=0)
        wrong = sum(map(self._mislabelled, [row["stable"] for row in rows], points, gaps))
        figures = (
            f"{len(rows)} points, rms {rms:.2%}, worst {worst:.1%}, hole {hole:.1%}, "
            f"{len(folds)} of {len(self._folds)} folds, {fold:.1%} off, {wrong} mislabelled"
        )
        if worst > 0.03 or (finished and (max(fold, hole) > 0.05 or wrong)):
            return "WRONG", figures
        if not finished:
            return "failed", figures
        right = rms <= 0.003 and worst <= 0.015 and hole <= 0.02 and fold <= 0.01
        return "right" if right else "rough", figures

    def fold_z(self, folds):
        """Each reported fold, against the nearest true one."""
        if not len(self._folds):
            return []
        nearest = np.array(self._truth.folds)[self._fold_misses(folds).argmin(axis=0), 0]
        errors = [fold[self._truth.column] for fold in folds] - nearest
        return _ratios(errors, [fold["parameter_error"] for fold in folds])


def _ratios(errors, bars):
    pairs = zip(errors, bars, strict=True)
    return [float(error) / float(bar) for error, bar in pairs if bar and float(bar)]


def _nearest(truth, points, weights, near=None):
    """The arc of the true orbit nearest to each point, with each coordinate times its weight.

    Round several modes the response crosses itself, so the search may be kept `near` some arcs.
    """
    curve = truth.curve()
    nodes = np.arange(-OVERHANG, truth.arcs[-1] + OVERHANG, SPACING)
    apart = cdist(points * weights, curve(nodes) * weights)
    if near is not None:
        apart[abs(near[:, None] - nodes) > STRETCH] = np.inf
    arcs = nodes[apart.argmin(axis=1)]
    for _ in range(3):
        slopes, misses = curve(arcs, 1) * weights, (points - curve(arcs)) * weights
        moves = (slopes * misses).sum(axis=1) / np.maximum((slopes**2).sum(axis=1), 1e-30)
        arcs = arcs + moves.clip(-SPACING, SPACING)
    return arcs


def _point_z(history, rows, truth):
    """Of the parameter and of the distance, from the mean and the fundamental alone."""
    space = history.leg.space
    points = np.array(
        [[p.parameters[space.slots[0]], *(*p.coefficients, 0.0, 0.0)[:3]] for p in history.points]
    )
    weights = 1 / np.array([space.parameter_scales[0], *[space.response_scale] * 3])
    if any(len(point.coefficients) == 1 for point in history.points):
        weights[2:] = 0
    if history.leg.law.selective:  # the mean is not steered, and has the sensor's zero in it
        weights[1] = 0
    arcs = _nearest(truth, points, weights)
    distances = np.linalg.norm((points - truth.curve()(arcs)) * weights, axis=1)
    alike = _nearest(truth, points, weights * [0, 1, 1, 1], arcs)
    errors = (points - truth.curve()(alike))[:, 0]
    return (
        _ratios(errors, [row["parameter_error"] for row in rows]),
        _ratios(distances, [row["distance_error"] for row in rows]),
    )
