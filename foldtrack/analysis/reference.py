"""The model's branch as a run directory, which every other command can read."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from foldtrack.analysis.branch.damping import damping_ratios
from foldtrack.analysis.branch.isolas import isolas
from foldtrack.analysis.branch.tracing import ModelBranch, trace
from foldtrack.analysis.solver.shooting import ModelOrbit
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.analysis.starts.earlier_run import tracer_from_origin
from foldtrack.analysis.starts.first_orbit import tracer_for
from foldtrack.campaigns.load import load_campaign
from foldtrack.logs.directory import require_unused
from foldtrack.logs.history import History, session_start
from foldtrack.methods.arrays import rms
from foldtrack.methods.packing import pack, vector
from foldtrack.methods.signals.channels import COEFFICIENTS, digest
from foldtrack.methods.signals.fourier import project, synthesise
from foldtrack.methods.stability.crossings import verdict
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.events import Bifurcation, Notice, Point, Record, SessionEnd
from foldtrack.protocols.messages import Multipliers
from foldtrack.results.run import Run
from foldtrack.wiring.derived import write_run

# An integration error, in scales, that the user should know of.
ROUGH = 1e-6


def reference(campaign: Campaign | str | os.PathLike[str], out: str | os.PathLike[str]) -> Run:
    """Compute the exact branch of a campaign's plant, such as a fitted model, into `out`."""
    return Run(write_reference(load_campaign(campaign), Path(out)))


def write_reference(
    campaign: Campaign, directory: Path, progress: Callable[[int], None] = lambda points: None
) -> History:
    """Continue the uncontrolled model's orbits. `progress` hears how many there are so far."""
    require_unused(directory)
    tracer = tracer_from_origin(campaign) if campaign.origin else tracer_for(campaign)
    start = session_start(tracer.campaign, "reference", tracer.shooting.model.plant.units)
    records = _records(tracer, [trace(tracer, progress), *isolas(tracer, progress)])
    return write_run(directory, [start, *_subharmonic(campaign, tracer.campaign), *records])


def _subharmonic(asked: Campaign, followed: Campaign) -> Iterator[Notice]:
    if (multiple := followed.continuation.period_multiple) != asked.continuation.period_multiple:
        yield Notice(
            kind="warning",
            text=f"the model settles on an orbit of {multiple} periods at the start, so that is "
            f"followed, with continuation.period_multiple = {multiple}",
        )


def _stability(orbit: ModelOrbit) -> dict[str, Any]:
    if not (values := orbit.multipliers).size:
        return {}
    multipliers = Multipliers(vector(values.real), vector(values.imag), 0.0, 0.0)
    return {"stable": verdict(multipliers), "multipliers": multipliers}


def _channels(tracer: Tracer, orbit: ModelOrbit) -> dict[str, Any]:
    if not (names := list(tracer.campaign.channels)):
        return {}
    waves = tracer.shooting.record(orbit.position, tracer.shooting.model.channels).T
    count = tracer.campaign.rig.samples_per_period
    periods = np.hsplit(waves, tracer.campaign.continuation.period_multiple)
    digests = np.mean([digest(np.arange(count) / count, period) for period in periods], axis=0)
    fields: dict[str, Any] = {"channels": tuple(map(vector, digests[:, :COEFFICIENTS]))}
    if measured := tracer.campaign.forcing.measured_by:
        wave = waves[names.index(measured)]
        pure = synthesise(project(wave, 1), count)
        fields["drive_amplitude"] = orbit.drive_amplitude
        if orbit.parameters[0]:
            fields["distortion"] = rms(wave - pure) / float(np.std(pure))
    return fields


def _orbits(tracer: Tracer, branch: ModelBranch, lap: int, first: int) -> Iterator[Record]:
    campaign = tracer.campaign

    def coordinates(orbit: ModelOrbit) -> dict[str, Any]:
        return {
            "parameters": orbit.parameters,
            "coefficients": vector(project(orbit.response, campaign.control.harmonics)),
            "response_amplitude": orbit.response_amplitude,
        }

    ratios = damping_ratios(tracer.shooting, branch.orbits) if tracer.leg.kind.resonant else None
    for number, orbit in enumerate(branch.orbits):
        yield Point(
            number=first + number,
            lap=lap,
            residual=orbit.residual,
            response=pack(orbit.response),
            commands=pack([0.0] * len(orbit.response)),
            damping_ratio=ratios[number] if ratios else None,
            **coordinates(orbit),
            **_stability(orbit),
            **_channels(tracer, orbit),
        )
    for after, crossing in branch.crossings:
        place = coordinates(crossing.orbit)
        yield Bifurcation(kind=crossing.kind, after=first + after, lap=lap, **place)
    if branch.hopf:
        yield branch.hopf


def _records(tracer: Tracer, branches: Sequence[ModelBranch]) -> Iterator[Record]:
    """The campaign's own branch, and then any isolas as further passes."""
    for lap, branch in enumerate(branches):
        yield from _orbits(tracer, branch, lap, sum(len(done.orbits) for done in branches[:lap]))
        if lap:
            text = f"pass {lap + 1} is on an isola, which no sweep would find; {branch.reason}"
            yield Notice(kind="warning", text=text)
    error = max(orbit.integration_error for branch in branches for orbit in branch.orbits)
    if error > max(ROUGH, tracer.shooting.accuracy):
        yield Notice(
            kind="warning",
            text=f"the integration errs by up to {error:.1g} response scales; if the plant is "
            "stiff or not smooth, shorten its longest_step",
        )
    for warning in tracer.leg.kind.warnings():
        yield Notice(kind="warning", text=warning)
    last = next((branch for branch in branches if branch.status != "finished"), branches[0])
    yield SessionEnd(status=last.status, reason=last.reason)
