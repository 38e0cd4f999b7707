"""Programs of legs: what they ask for, and several branches on one armed rig."""

import anyio
import numpy as np
import pytest
from msgspec.structs import replace

from foldtrack.actors.fast_loop import LocalLoop
from foldtrack.actors.supervisor import Supervisor
from foldtrack.campaigns.legs import leg_of
from foldtrack.logs.history import session_start
from foldtrack.methods.continuation.corrector import answered
from foldtrack.methods.legs import programs
from foldtrack.methods.legs.leg import FoldHeading, Pass
from foldtrack.methods.legs.programs import LegResult
from foldtrack.protocols.events import Event, Outcome, Point
from foldtrack.protocols.journal import Inbox
from foldtrack.protocols.messages import Choices
from foldtrack.sim.clock import VirtualLoop
from foldtrack.sim.rig import SimulatedRig
from foldtrack.wiring.offspring import started_from
from tests import support

pytestmark = pytest.mark.usefixtures("no_figures")


def courses(program, *results):
    """Those that the program yields when it is sent these results, and what it returns."""
    asked = [next(program).course]
    for result in results:
        try:
            asked.append(program.send(result).course)
        except StopIteration as done:
            return asked, done.value
    raise AssertionError(f"the program goes on after {asked}")


def test_passes_go_on_from_the_one_that_the_journal_has_reached():
    leg = leg_of(support.campaign(continuation__passes=5))
    ends = LegResult(reason="top", rule="edge", lap=3), LegResult(reason="foot", rule="edge", lap=4)
    asked, outcome = courses(programs.whole_branch(leg), *ends)
    assert (asked, outcome) == ([Pass(), Pass(after="top")], Outcome("finished", "foot"))


def test_a_lost_fold_fails_the_run_but_ends_no_other_curve():
    leg = leg_of(support.campaign("duffing-folds"))
    branch, lost = LegResult(rule="edge", folds=2), LegResult("failed", "lost", "own")
    ends = lost, LegResult(reason="cusp", rule="own"), LegResult(), LegResult(reason="edge")
    asked, outcome = courses(programs.whole_branch(leg), branch, *ends)
    assert asked[1:] == [FoldHeading(curve, way) for curve in (0, 1) for way in (-1, 1)]
    assert outcome == Outcome("failed", "fold curve 0: lost, and cusp; fold curve 1: edge")


def test_a_branch_that_was_given_up_has_no_fold_curves():
    leg = leg_of(support.campaign("duffing-folds"))
    halted = LegResult("failed", "control was lost", "halted", folds=2)
    assert courses(programs.whole_branch(leg), halted)[1] == Outcome("failed", "control was lost")


class CountedRig(SimulatedRig):
    armings = 0

    async def arm(self, parameters):
        self.armings += 1
        await super().arm(parameters)


class Records(list):
    write = list.extend


def two_levels(leg, points):
    """Duffing's frequency response at the campaign's forcing, and then at a half of that."""
    leg = replace(leg, stop=replace(leg.stop, points=points))
    first = yield leg
    half = replace(leg.forcing, amplitude=leg.forcing.amplitude / 2)
    second = yield replace(leg, branch=1, forcing=half, parameters=(half.amplitude, half.frequency))
    return Outcome(second.status, f"{first.reason}; {second.reason}")


def performed(campaign, points, past=()):
    leg, rig, records = leg_of(campaign), CountedRig(campaign), Records()

    async def run():
        await rig.open()
        start, program = session_start(campaign, "branch"), two_levels(leg, points)
        fast = LocalLoop(leg.setup, leg.regime, start, rig)
        return await Supervisor(leg, program, start, past, fast, records, Inbox()).run()

    outcome = anyio.run(run, backend_options={"loop_factory": VirtualLoop})
    assert (outcome.status, rig.armings) == ("finished", 1)
    return [record for record in records if isinstance(record, Event)]


def test_two_legs_run_on_one_armed_rig_and_both_resume():
    campaign = support.campaign("duffing")
    past = performed(campaign, 3)
    points = [e for e in [*past, *performed(campaign, 4, past)] if isinstance(e, Point)]
    assert [(point.branch, point.number) for point in points] == [
        *((branch, number) for branch in (0, 1) for number in range(3)),
        *((0, 3), (1, 3)),
    ]
    for point in points:  # by harmonic balance
        omega, size = 2 * np.pi * point.parameters[1], point.response_amplitude
        force = abs(size * (1 - omega**2 + 0.03 * size**2 + 0.1j * omega))
        assert force == pytest.approx(0.5**point.branch, rel=0.03)


def test_a_choice_of_the_runs_own_is_held_against_the_campaigns_keys(tmp_path, monkeypatch):
    choices = Choices({"control.harmonics": 0})
    monkeypatch.setattr("foldtrack.methods.legs.runner.open_choices", lambda _: answered(choices))
    summary = support.run(tmp_path, "beam", stop__response_amplitude=[0, 1]).summary
    assert summary["status"] == "failed"
    assert "has chosen, stop.response_amplitude needs control.harmonics" in summary["reason"]


@pytest.mark.parametrize(("earlier", "new", "used"), [(0, None, 0), (None, 0, 0), (0, 0.3, 0.3)])
def test_the_way_to_an_earlier_point_keeps_a_given_derivative_time(tmp_path, earlier, new, used):
    support.run(tmp_path, "duffing", stop__points=2, start__derivative_time=earlier)
    child = started_from(support.campaign("duffing", start__derivative_time=new), tmp_path, 1)
    capture = next(programs.way_to(leg_of(child), checking=False))
    assert capture.control.derivative_time > 0.3
    assert capture.gains.capture[1] == used
