import math

import numpy as np
import pytest
import pyuff

from foldtrack.results.export.formats import export
from foldtrack.results.summary import summarise
from tests.invented import write
from tests.view.orbits import SIZES, cycle, offspring


def records(history):
    functions = pyuff.UFF(str(export(history, "uff"))).read_sets()[2:]
    return {found["id1"]: found for found in functions}


def test_a_subharmonic_waveform_spans_its_forcing_periods(tmp_path):
    with np.load(export(offspring(tmp_path, multiple=3), "npz")) as found:
        phase, response = found["orbits.phase"][-1], found["orbits.response"][-1]
        assert phase[64] == pytest.approx(math.tau)
        assert response == pytest.approx(np.cos(phase / 3 + 0.3), abs=1e-6)
        assert found["about.period_multiple"] == "3"
        assert found["about.origin"] == "point 15 of parent"


def test_an_ordinary_summary_has_neither_origin_nor_multiple(tmp_path):
    assert not {"origin", "period_multiple"} & summarise(write(tmp_path)).keys()


def test_a_subharmonic_is_no_frequency_response_function(tmp_path):
    found = records(offspring(tmp_path, multiple=3))
    assert {record["func_type"] for record in found.values()} == {0}
    amplitudes = found["amplitude at f/3 against forcing frequency"]["data"]
    assert amplitudes == pytest.approx(SIZES[::-1])


def test_a_cycle_has_its_frequency_against_the_parameter(tmp_path):
    found = records(cycle(tmp_path))["frequency against wind"]
    assert found["data"] == pytest.approx(found["x"] - 8)
