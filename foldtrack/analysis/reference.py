"""The model's branch as a run directory, which every other command can read."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from foldtrack.analysis.branch import Branch, trace
from foldtrack.analysis.shooting import ModelOrbit
from foldtrack.analysis.tracer import Tracer
from foldtrack.logs.directory import require_unused
from foldtrack.logs.history import History, session_start
from foldtrack.methods.packing import pack, vector
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.stability.crossings import verdict
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.events import Bifurcation, Notice, Point, Record, SessionEnd
from foldtrack.protocols.messages import Multipliers
from foldtrack.wiring.derived import write_run

# An integration error, in scales, that the user should know of.
ROUGH = 1e-6


def write_reference(
    campaign: Campaign, directory: Path, progress: Callable[[int], None] = lambda points: None
) -> History:
    """Continue the uncontrolled model's orbits. `progress` hears how many there are so far."""
    require_unused(directory)
    tracer = Tracer(campaign)
    start = session_start(tracer.campaign, "reference", tracer.shooting.model.plant.units)
    return write_run(directory, [start, *_records(tracer.campaign, trace(tracer, progress))])


def _records(campaign: Campaign, branch: Branch) -> Iterator[Record]:
    def coordinates(orbit: ModelOrbit) -> dict[str, Any]:
        return {
            "parameters": orbit.parameters,
            "coefficients": vector(project(orbit.response, campaign.control.harmonics)),
            "response_amplitude": orbit.response_amplitude,
        }

    for number, orbit in enumerate(branch.orbits):
        values = orbit.multipliers
        multipliers = Multipliers(vector(values.real), vector(values.imag), 0.0, 0.0)
        yield Point(
            number=number,
            residual=orbit.residual,
            stable=verdict(multipliers),
            multipliers=multipliers,
            response=pack(orbit.response),
            commands=pack([0.0] * len(orbit.response)),
            **coordinates(orbit),
        )
    for after, crossing in branch.crossings:
        yield Bifurcation(kind=crossing.kind, after=after, **coordinates(crossing.orbit))
    if (error := max(orbit.integration_error for orbit in branch.orbits)) > ROUGH:
        yield Notice(
            kind="warning",
            text=f"the integration errs by up to {error:.1g} response scales; if the plant is "
            "stiff or not smooth, shorten its longest_step",
        )
    yield SessionEnd(status=branch.status, reason=branch.reason)
