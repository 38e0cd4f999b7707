import numpy as np
import pytest
import pyuff

from foldtrack.results.export.formats import export
from tests.view.surveys import LINES, MODES, receptances, survey


def datasets(path, kind):
    return [found for found in pyuff.UFF(str(path)).read_sets() if found["type"] == kind]


def test_a_universal_file_has_the_modes_and_the_spectra_and_each_leg_has_its_own(tmp_path):
    path = export(survey(tmp_path), "uff")
    assert list(datasets(path, 2411)[0]["node_nums"]) == [1, 3]
    for mode, (frequency, damping, _, shape) in zip(datasets(path, 55), MODES, strict=True):
        assert (mode["freq"], mode["modal_damp_vis"]) == (frequency, damping)
        assert (list(mode["r1"]), list(mode["r3"])) == ([1, shape], [0, 0])
        assert mode["modal_m"] == 0  # no sensor is known to be at the drive
    ratios = [found for found in datasets(path, 58) if found["func_type"] == 4]
    assert ratios[0]["x"] == pytest.approx(LINES)
    assert np.array([found["data"] for found in ratios]) == pytest.approx(receptances(), rel=1e-5)
    assert len(datasets(path.with_name("export-mode-1-level-1.uff"), 58)) == 6


def test_the_modes_give_back_the_spectra_wherever_the_sensors_point(tmp_path):
    """The drive is at the tip, whose sensor points as it does."""
    tip = {"node": 9, "direction": "-Y"}
    channels = {"force": {"unit": "N"}, "tip": {"unit": "m", **tip}}
    places = {"response": {"node": 4, "direction": "-Z"}, "drive": tip, "channels": channels}
    rebuilt = 0
    for mode in datasets(export(survey(tmp_path, **places), "uff"), 55):
        assert list(mode["node_nums"]) == [4, 9]
        seen = -np.array([mode["r3"][0], mode["r2"][1]])
        own, ratio = mode["freq"], mode["modal_damp_vis"]
        stiffness = mode["modal_m"] * 4 * np.pi**2 * (own**2 - LINES**2 + 2j * ratio * own * LINES)
        rebuilt += np.outer(seen * seen[1], 1 / stiffness)
    assert rebuilt == pytest.approx(receptances(), rel=1e-4)


def test_the_tables_hold_every_leg_under_its_number(tmp_path):
    history = survey(tmp_path)
    with np.load(export(history, "npz")) as found:
        assert list(found["legs.name"]) == ["mode-1-backbone", "mode-1-level-1", "mode-2-backbone"]
        assert list(np.bincount(found["points.leg"].astype(int))) == [0, 25, 40, 25]
        assert list(np.isnan(found["points.damping_ratio"])) == list(found["points.leg"] == 2)
        assert list(found["orbits.leg"][:, 0]) == list(found["points.leg"])
        assert list(found["modes.frequency"]) == [60, 150]
        assert found["spectra.frequency"] == pytest.approx(LINES)
