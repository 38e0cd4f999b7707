"""When a large orbit shows that a peak has bent further than its controller was designed for."""

import numpy as np
import pytest

from foldtrack.methods.control.scenarios import DesignModel, Prospect
from foldtrack.methods.identify.modes import Modes


@pytest.mark.parametrize(
    ("poles", "reached", "bent"),
    [
        pytest.param([-2 + 100j], 160, True, id="far above"),
        pytest.param([-1 + 100j], 70, True, id="far below"),
        pytest.param([-2 + 100j], 140, False, id="as expected"),
        pytest.param([-2 + 100j], 0, False, id="a small orbit"),
        pytest.param([-20 + 100j], 70, False, id="the flank of a dull peak"),
        pytest.param([-1 + 100j, -2 + 150j], 175, False, id="the peak of another mode"),
    ],
)
def test_only_the_main_modes_own_peak_counts(poles, reached, bent):
    modes = Modes(np.array(poles), np.full(len(poles), 1j), 0.0)
    prospect = Prospect(90, (60, 200), (90, 100), 64, True, False, reached=reached)
    assert DesignModel(prospect, modes).bent_there() == bent
