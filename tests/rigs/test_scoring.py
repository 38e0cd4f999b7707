"""The scoring, on invented runs whose errors are known."""

import numpy as np
import pytest

from foldtrack.logs.history import session_start
from foldtrack.protocols.campaign import with_keys
from foldtrack.protocols.events import Bifurcation, Point, SessionEnd
from foldtrack.wiring.derived import write_run
from tests.rigs import KINDS, draw, kind_of
from tests.rigs.scoring import score
from tests.rigs.truth import compute_truth

CAMPAIGN = draw(19)
STRENGTH, SIZE, OFFSET = (CAMPAIGN.plant[name] for name in ("strength", "size", "offset"))
BAR = 1e-4 * STRENGTH


@pytest.fixture(scope="module")
def truth():
    return compute_truth(CAMPAIGN)


def invented(directory, truth, *, shift=0.0, folds=2, status="finished", flipped=False):
    """A run on the buckled structure's exact equilibria, with every load too high by `shift`."""

    def orbit(x):
        load = STRENGTH * (x**3 - x) + shift
        return {
            "parameters": (0.0, CAMPAIGN.forcing.frequency, load),
            "coefficients": (OFFSET + SIZE * x,),
            "response_amplitude": 0.0,
            "parameter_error": BAR,
        }

    ends = [(truth.branch[index][1] - OFFSET) / SIZE for index in (0, -1)]
    points = [
        Point(number=number, residual=0.0, stable=(3 * x * x > 1) != flipped, **orbit(x))
        for number, x in enumerate(np.linspace(*ends, 60).tolist())
    ]
    turns = [Bifurcation(kind="fold", after=0, **orbit(x / 3**0.5)) for x in (-1, 1)[:folds]]
    campaign = with_keys(CAMPAIGN, {"continuation.response_scale": SIZE})
    end = SessionEnd(status=status, reason="the cause")
    write_run(directory, [session_start(campaign, "reference"), *points, *turns, end])
    return score(directory, truth)


def test_any_twenty_rigs_in_a_row_hold_each_kind_and_leave_the_control_to_the_run():
    assert sorted(map(kind_of, range(7, 27))) == sorted(KINDS)
    for number in range(7, 27):
        assert {"control.gain", "continuation.response_scale"} <= set(draw(number).automatic)
    assert draw(19) == CAMPAIGN != draw(39)


def test_a_z_score_is_the_error_over_its_bar(tmp_path, truth):
    result = invented(tmp_path, truth, shift=3 * BAR)
    assert result.verdict == "right"
    assert result.parameter_z == pytest.approx([3] * 60, abs=0.2)
    assert result.fold_z == pytest.approx([3, 3], abs=0.01)


@pytest.mark.parametrize(
    ("flaw", "verdict"),
    [
        ({"shift": 0.02 * STRENGTH}, "rough"),
        ({"shift": 0.1 * STRENGTH, "status": "failed"}, "WRONG"),
        ({"folds": 0}, "WRONG"),
        ({"flipped": True}, "WRONG"),
        ({"folds": 1, "status": "failed"}, "failed"),
    ],
)
def test_each_flaw_has_its_verdict(tmp_path, truth, flaw, verdict):
    assert invented(tmp_path, truth, **flaw).verdict == verdict
