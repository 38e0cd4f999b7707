import shutil
from pathlib import Path

import pytest

import foldtrack

EXAMPLES = Path(__file__).parents[2] / "examples"
FOLDS = [0.16711696, 0.1466754]  # Hz, from `foldtrack reference`


@pytest.mark.long
def test_the_example_finds_its_models_folds_and_can_be_read_without_its_code(tmp_path):
    for file in EXAMPLES.glob("two_masses.*"):
        shutil.copy(file, tmp_path)
    shorter = {"forcing.frequency": 0.14, "stop.folds": 2}
    foldtrack.run(foldtrack.load_campaign(tmp_path / "two_masses.toml", shorter), tmp_path / "run")
    (tmp_path / "two_masses.py").unlink()
    summary = foldtrack.open_run(tmp_path / "run").summary
    assert summary["status"] == "finished"
    folds = [fold["forcing_frequency"] for fold in summary["bifurcations"]]
    assert folds == pytest.approx(FOLDS, rel=0.003)
