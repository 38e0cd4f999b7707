"""A plant's file and the modules beside it."""

import sys

import pytest

import foldtrack
from foldtrack.batch.plan import plan
from foldtrack.batch.running import Batch
from foldtrack.user_code import sources

PLANT = """\
import json, sys
from foldtrack.sim.plants.pendulum import Pendulum
from parts.rod import LENGTH

class Mine(Pendulum):
    length = LENGTH

    def check(self):
        import late
"""


def lab(folder, length, more=""):
    (folder / "parts").mkdir(parents=True)
    files = {
        "mine.py": PLANT + more,
        "parts/rod.py": f"LENGTH = {length}",
        "late.py": "",
        "json.py": "raise SystemExit('it hid the real one')",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return f"{folder / 'mine.py'}:Mine"


def test_each_plant_gets_the_modules_of_its_own_folder(tmp_path, monkeypatch):
    first, second = lab(tmp_path / "a", 0.25), lab(tmp_path / "b", 0.5)
    monkeypatch.delitem(sys.modules, "json")
    loaded = [
        foldtrack.load_campaign("pendulum", {"plant.model": m}) for m in (first, second, first)
    ]
    assert [campaign.plant["length"] for campaign in loaded] == [0.25, 0.5, 0.25]


def test_a_module_of_another_plants_folder_is_not_found(tmp_path):
    first, second = lab(tmp_path / "a", 0.25), lab(tmp_path / "b", 0.5)
    (tmp_path / "b" / "late.py").unlink()
    foldtrack.load_campaign("pendulum", {"plant.model": first})
    with pytest.raises(foldtrack.InputError, match="No module named 'late'"):
        foldtrack.load_campaign("pendulum", {"plant.model": second})


def test_a_cluster_is_sent_what_the_file_imports_and_no_more(tmp_path):
    assert list(sources(lab(tmp_path, 0.25), "plant.model")) == ["mine.py", "parts/rod.py"]


def test_in_a_batch_it_finds_them_too_and_has_no_input_to_wait_on(tmp_path):
    """On Windows, a worker that kept its orders on standard input would hang in loading numpy."""
    check = """
if sys.argv[0].endswith("worker.py"):
    import os, stat
    assert stat.S_ISCHR(os.fstat(0).st_mode) and sys.stdin.read() == ""
"""
    settings = {"plant.model": lab(tmp_path / "lab", 0.28, check), "stop.points": 1}
    batch = Batch(plan(["pendulum"], settings), tmp_path / "out")
    batch.execute()
    assert [(run.status, run.points) for run in batch.progress.values()] == [("finished", 1)]
