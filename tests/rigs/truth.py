"""The true branch of a rig, from the continuation behind `foldtrack reference`."""

import ast
import hashlib
import json
import os
import tempfile
from dataclasses import asdict, dataclass, field, fields
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from foldtrack import load_campaign
from foldtrack.analysis.branch.tracing import trace
from foldtrack.analysis.solver.shooting import PARAMETER, STATES
from foldtrack.analysis.starts.first_orbit import tracer_for
from foldtrack.results.tables import column_of
from foldtrack.user_code import split_reference

CACHE = Path(tempfile.gettempdir(), "foldtrack-truths")
STEP = 0.2
# The errors aimed at, in scales: of integrating a period, and of the curve between two orbits.
INTEGRATION, INTERPOLATION = 5e-7, 8e-6
HALVINGS = 3
# Rows of the diagram's line for each step of the continuation.
ROWS = 6


@dataclass(frozen=True)
class Truth:
    """A diagram, and for error bars the orbits behind it. All is in the rig's units."""

    column: str  # of the parameter
    branch: list  # rows of parameter, ordinate and stability
    folds: list  # rows of parameter and ordinate
    ordinate: str = "response_amplitude"
    #: Rows of the parameter, the mean and the fundamental's two coefficients.
    orbits: list = field(default_factory=list)
    arcs: list = field(default_factory=list)  # of the orbits along the branch, in scales
    slopes: list = field(default_factory=list)  # of the orbits by their arcs
    other_bifurcations: list = field(default_factory=list)
    response_range: list = field(default_factory=list)
    #: How far the simulated rig's integration step moves an orbit, in scales.
    rig_error: float = 0.0
    #: A branch that shrinks on to another need not be followed below this.
    least_amplitude: float = -np.inf
    frequency: list = field(default_factory=list)  # of each row, where it is the orbit's own
    growth: float = 0.0  # the fastest of any orbit, in 1/s

    @classmethod
    def read(cls, path):
        return cls(**json.loads(Path(path).read_text()))

    def curve(self):
        """The orbits as a function of the arc."""
        return CubicHermiteSpline(self.arcs, self.orbits, self.slopes)


def compute_truth(campaign, step=STEP):
    """The branch of the campaign's plant, without hum."""
    quiet = {"plant.hum": 0.0} if "hum" in campaign.plant else {}
    tracer = tracer_for(load_campaign(campaign, {"continuation.step": step, **quiet}), INTEGRATION)
    branch = trace(tracer)
    if branch.status != "finished":
        raise RuntimeError(f"the reference {branch.status}: {branch.reason}")
    space = tracer.shooting.space
    scales = np.array([space.parameter_scales[0], *[space.response_scale] * 3])
    orbits = _refined(tracer, branch.orbits)
    arcs, values, slopes = _nodes(orbits)
    values, slopes = values * scales, slopes * scales
    static = not any(orbit.parameters[0] for orbit in orbits)

    def place(rows):
        rows = np.reshape(rows, (-1, STATES))
        return np.column_stack([rows[:, 0], rows[:, 1] if static else np.hypot(*rows[:, 2:].T)])

    counts = np.linspace(0, len(orbits) - 1, ROWS * (len(orbits) - 1) + 1)
    along = np.interp(counts, np.arange(len(orbits)), arcs)
    stable = np.interp(along, arcs, [abs(orbit.multipliers[0]) for orbit in orbits]) < 1
    line = place(CubicHermiteSpline(arcs, values, slopes)(along))
    responses = np.array([orbit.response for orbit in orbits])
    return Truth(
        column=column_of(campaign.continuation.parameter),
        branch=np.column_stack([line, stable]).tolist(),
        folds=place([fold.position[:STATES] * scales for _, fold in branch.folds]).tolist(),
        ordinate="mean" if static else "response_amplitude",
        orbits=values.tolist(),
        arcs=arcs.tolist(),
        slopes=slopes.tolist(),
        other_bifurcations=[found.kind for _, found in branch.crossings if found.kind != "fold"],
        response_range=[float(responses.min()), float(responses.max())],
        growth=max(float(np.log(abs(o.multipliers[0])) * o.parameters[1]) for o in orbits),
        rig_error=max(_rig_error(tracer.shooting, orbit) for orbit in orbits[::3]),
    )


def _nodes(orbits):
    """The arcs, and the parameter and coefficients with their slopes, all in scales."""
    positions = np.array([orbit.position for orbit in orbits])
    chords = np.diff(positions, axis=0)
    tangents = np.array([o.tangent(c) for o, c in zip(orbits, [*chords, chords[-1]], strict=True)])
    # An arc that turns by θ is longer than its chord by θ²/24.
    stretch = 1 + (np.diff(tangents, axis=0) ** 2).sum(axis=1) / 24
    arcs = np.append(0, np.cumsum(np.linalg.norm(chords, axis=1) * stretch))
    return arcs, positions[:, :STATES], tangents[:, :STATES]


def _refined(tracer, orbits):
    """With steps halved wherever a cubic would stray from the branch."""
    for _ in range(HALVINGS):
        arcs, values, slopes = _nodes(orbits)
        steps = np.diff(arcs)
        third = 6 * CubicHermiteSpline(arcs, values, slopes).c[0]
        fourth = np.linalg.norm(np.diff(third, axis=0), axis=1) * 2 / (steps[1:] + steps[:-1])
        errors = np.maximum(np.append(fourth, 0), np.append(0, fourth)) * steps**4 / 384
        finer = orbits[:1]
        for (before, after), error in zip(pairwise(orbits), errors, strict=True):
            if error > INTERPOLATION:
                tracer.shooting.sharpen(after.position)
                finer.append(tracer.between(before, after, 0.5))
            finer.append(after)
        orbits = finer
    return orbits


def _rig_error(shooting, orbit):
    shooting.set(orbit.position[PARAMETER])
    residuals = []
    for factor in (1, 3):
        shooting.model.substeps = factor * shooting.model.rig_substeps()
        residuals.append(shooting.residual(orbit.position))
    move = np.linalg.lstsq(orbit.jacobian, residuals[1] - residuals[0])[0]
    return float(np.linalg.norm(move[:STATES]))


def _fingerprint(campaign):
    """Of all that the branch depends on, and not of where the plant's file lies."""
    plant = dict(campaign.plant)
    if ":" in plant["model"]:
        path, name = split_reference(plant["model"])
        plant["model"] = name, ast.dump(ast.parse(path.read_bytes()))
    forcing, start, stop = campaign.forcing, campaign.start, campaign.stop
    facts = (
        (sorted(plant.items()), forcing.amplitude, forcing.frequency, start.spin_up, start.mean),
        (campaign.rig.samples_per_period, campaign.rig.winding),
        (campaign.continuation.parameter, campaign.continuation.direction),
        (STEP, INTEGRATION, INTERPOLATION, [entry.name for entry in fields(Truth)]),
        (stop.parameter, stop.mean, stop.folds, stop.points),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:20]


def cache_file(campaign, cache=CACHE):
    return Path(cache, f"{_fingerprint(campaign)}.json")


def truth_of(campaign, cache=CACHE):
    """`compute_truth`, kept as a file in `cache`."""
    path = cache_file(campaign, cache)
    if not path.exists():
        text = json.dumps(asdict(compute_truth(campaign)))
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = path.with_suffix(f".{os.getpid()}")
        scratch.write_text(text)
        scratch.replace(path)
    return Truth.read(path)
