import math

import numpy as np
import pytest

from foldtrack import load_campaign
from foldtrack.batch.difference import difference
from foldtrack.logs.history import History, session_start
from foldtrack.logs.journal import JOURNAL_NAME, JournalWriter
from foldtrack.protocols.events import Bifurcation, Point
from tests.view.orbits import cycle
from tests.view.structures import backbone


def arc(directory, radius, angles):
    """A branch on a circle in scaled units, with a fold at each multiple of π."""

    def orbit(angle):
        amplitude = 0.01 * (3 + radius * math.cos(angle))
        mean = radius * math.sin(angle)
        return {"parameters": (amplitude, 3.0), "coefficients": (mean,), "response_amplitude": 0.5}

    campaign = load_campaign("pendulum", {"continuation.parameter_scale": 0.01})
    records = [session_start(campaign, "branch")]
    records += [Point(number=number, **orbit(angle)) for number, angle in enumerate(angles)]
    folds = [at for at in (0, math.pi) if len(angles) and angles[0] < at < angles[-1]]
    records += [Bifurcation(kind="fold", after=0, **orbit(angle)) for angle in folds]
    directory.mkdir()
    writer = JournalWriter(directory / JOURNAL_NAME)
    writer.append(records)
    writer.close()
    return History(directory)


def test_concentric_branches_differ_by_the_gap_between_them_even_at_a_fold(tmp_path):
    measured = arc(tmp_path / "measured", 1.1, np.linspace(2, 5, 31))
    found = difference(measured, arc(tmp_path / "twin", 1.0, np.linspace(-1, 4.05, 200)))
    assert (found["points"], found["points_compared"]) == (31, 21)
    assert found["rms_distance"] == pytest.approx(0.1, abs=1e-3)
    assert found["largest_distance"] == pytest.approx(0.1, abs=1e-3)
    parts = found["rms"]
    assert math.hypot(parts["forcing_amplitude"] / 0.01, parts["mean"]) == pytest.approx(0.1, 0.01)
    assert (found["measured_folds"], found["twin_folds"]) == (1, 2)
    assert found["folds"] == [
        pytest.approx({"measured": 0.019, "twin": 0.02, "difference": -0.001})
    ]


@pytest.mark.parametrize(("ours", "theirs"), [([], [3, 4]), ([3, 4], []), ([3, 4], [3])])
def test_a_run_without_a_branch_gives_no_figure(tmp_path, ours, theirs):
    found = difference(arc(tmp_path / "measured", 1, ours), arc(tmp_path / "twin", 1, theirs))
    assert (found["points_compared"], found["rms_distance"], found["folds"]) == (0, None, [])


def test_backbones_differ_in_frequency_and_damping_at_the_same_amplitude(tmp_path):
    measured = backbone(tmp_path / "measured", shift=-0.6, more_damping=1.1)
    found = difference(measured, backbone(tmp_path / "twin"))["backbone"]
    assert found["forcing_frequency"]["largest"] == pytest.approx(-0.01, rel=1e-3)
    assert found["damping_ratio"] == pytest.approx({"mean": 0.1, "largest": 0.1})


def test_cycles_are_compared_by_frequency_and_by_their_hopf_points(tmp_path):
    found = difference(cycle(tmp_path / "rig", hopf=10.5), cycle(tmp_path / "twin"))["cycle"]
    assert found["hopf"] == {"measured": 10.5, "twin": 10.0, "difference": 0.5}
    assert found["forcing_frequency"]["largest"] == pytest.approx(0)
