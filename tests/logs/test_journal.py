"""Journals that are old, truncated, damaged, foreign or newer."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import foldtrack
from foldtrack.logs.history import History
from foldtrack.logs.journal import FORMAT_VERSION
from foldtrack.logs.reader import JournalReader
from foldtrack.logs.replay import replay
from foldtrack.protocols.events import Point
from foldtrack.results.export.formats import export
from foldtrack.results.files import write_csv
from tests import journals, support


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_run_of_each_format_version_opens_whole_and_resumes(version, tmp_path, no_figures):
    stored = support.ROOT / "tests" / "formats" / str(version)
    run = foldtrack.open_run(shutil.copytree(stored, tmp_path / "run"))
    expected = np.genfromtxt(stored / "branch.csv", delimiter=",", names=True)
    for column, values in zip(run.branch.values(), zip(*expected, strict=True), strict=False):
        np.testing.assert_array_equal(column, values)
    assert np.isfinite(run.branch["response_phase"]).all()
    assert set(run.branch["stability_source"]) <= {"inferred", "measured"}
    assert len(support.folds_of(run)) == 1
    assert len(run.orbit(3)["response"]) == run.campaign.rig.samples_per_period
    assert len(journals.records(run.directory)) == {1: 855}[version]
    assert support.campaign(stored / "campaign.toml") == run.campaign
    assert foldtrack.resume(run.directory, {"stop.points": 13}).summary["points"] == 13


def test_a_stored_run_keeps_the_settings_that_it_chose(tmp_path, no_figures):
    stored = support.ROOT / "tests" / "formats" / "1-chosen"
    run = foldtrack.open_run(shutil.copytree(stored, tmp_path / "run"))
    expected = np.genfromtxt(stored / "branch.csv", delimiter=",", names=True)
    for name in ("forcing_frequency", "response_amplitude", "response_phase", "stable"):
        np.testing.assert_array_equal(run.branch[name], expected[name])
    assert support.campaign(stored / "campaign.toml").control == run.campaign.control
    resumed = foldtrack.resume(run.directory, {"stop.points": 6})
    assert (resumed.summary["points"], resumed.campaign.control) == (6, run.campaign.control)
    assert resumed.summary["chosen"] == run.summary["chosen"] != {}


def test_a_stored_run_keeps_its_channels_and_raw_samples(tmp_path, no_figures):
    stored = support.ROOT / "tests" / "formats" / "1-raw"
    run = foldtrack.open_run(shutil.copytree(stored, tmp_path / "run"))
    expected = np.genfromtxt(stored / "branch.csv", delimiter=",", names=True)
    for name in ("response_amplitude", "force_mean", "force_amplitude", "force_phase"):
        np.testing.assert_array_equal(run.branch[name], expected[name])
    force = np.load(export(History(run.directory), "npz", None, (0, np.inf)))["samples.force"]
    assert (len(force), np.isfinite(force).sum()) == (3319, 830)
    assert foldtrack.resume(run.directory, {"stop.points": 4}).summary["points"] == 4


@pytest.mark.parametrize("name", ["1-offspring", "1-force"])
def test_stored_runs_of_other_orbits_open_and_resume(tmp_path, name):
    stored = support.ROOT / "tests" / "formats" / name
    run = foldtrack.open_run(shutil.copytree(stored, tmp_path / "run"))
    expected = np.genfromtxt(stored / "branch.csv", delimiter=",", names=True)
    for column in expected.dtype.names:
        if column != "stability_source":
            np.testing.assert_array_equal(run.branch[column], expected[column])
    sizes = foldtrack.resume(run.directory, {"stop.points": 3}).branch["response_amplitude"]
    assert len(sizes) == 3 and sizes[2] > sizes[1] > sizes[0]


OF_REVISION_2 = ["1-backbone", "1-cycle", "1-measured", "1-fixed-rate", "1-setpoints", "1-from"]


@pytest.mark.long
@pytest.mark.parametrize("name", OF_REVISION_2)
def test_stored_runs_of_every_kind_open_whole_and_resume(tmp_path, name):
    stored = support.ROOT / "tests" / "formats" / name
    run = foldtrack.open_run(shutil.copytree(stored, tmp_path / "run"))
    expected = np.genfromtxt(stored / "branch.csv", delimiter=",", names=True)
    for column in set(expected.dtype.names) - {"stability_source"}:
        np.testing.assert_array_equal(run.branch[column], expected[column])
    with JournalReader(run.directory) as reader:
        assert [row for row, _ in reader.records()][-1] == len(list(reader.records()))
        assert not reader.problems
    resumed = foldtrack.resume(run.directory, {"stop.points": len(expected) + 1})
    assert (resumed.summary["status"], resumed.summary["points"]) == ("finished", len(expected) + 1)


def test_a_stored_survey_opens_whole_and_resumes(tmp_path, no_figures):
    stored = support.ROOT / "tests" / "formats" / "1-survey"
    run = foldtrack.open_run(shutil.copytree(stored, tmp_path / "run"))
    backbone = run.legs["mode-1-backbone"].branch
    for table, name in (run.modes, "modes.csv"), (backbone, "mode-1-backbone/branch.csv"):
        expected = np.genfromtxt(stored / name, delimiter=",", names=True, ndmin=1)
        for column in set(expected.dtype.names) - {"stability_source"}:
            np.testing.assert_array_equal(table[column], expected[column])
    assert backbone["response_amplitude"].max() < 11
    resumed = foldtrack.resume(run.directory, {"stop.hours": 1})
    assert resumed.summary["reason"].endswith("the specimen is unchanged")
    assert resumed.legs["mode-1-backbone"].branch["response_amplitude"].max() > 11.9


def test_the_journal_is_small(pendulum):
    size = (pendulum.directory / "journal.sqlite").stat().st_size
    assert size / (64 * pendulum.summary["periods"]) < 20


def assert_partly_readable(directory, problem, fewest):
    run = foldtrack.open_run(directory)
    assert problem in run.summary["warnings"][0]
    assert fewest <= run.summary["points"]
    with pytest.raises(foldtrack.InputError, match=problem):
        foldtrack.resume(directory)
    return run


@pytest.fixture
def stored(tmp_path):
    """A run of 11 points whose pages are always laid out alike, and the page of point 7."""
    run = shutil.copytree(support.ROOT / "tests" / "formats" / "1", tmp_path / "run")
    content = bytearray((run / "journal.sqlite").read_bytes())
    return run, content, content.rindex(journals.records(run, Point)[7].response) // 4096 * 4096


def test_a_truncated_journal_gives_what_is_left(stored):
    directory, content, page = stored
    (directory / "journal.sqlite").write_bytes(content[: page + 100])
    assert assert_partly_readable(directory, "is truncated", 3).summary["points"] <= 7
    result = support.cli("export", directory, "--format", "csv")
    assert "is truncated" in result.stdout + result.stderr
    assert list(directory.rglob("points.csv"))


def test_a_damaged_page_costs_only_its_own_points(stored):
    directory, content, page = stored
    content[page : page + 4096] = b"\xff" * 4096
    (directory / "journal.sqlite").write_bytes(content)
    points = assert_partly_readable(directory, "is damaged", 5).branch["point"]
    assert (7 in points, points[-1]) == (False, 10)


def test_a_flipped_bit_is_noticed(pendulum_copy, pendulum):
    journals.execute(pendulum_copy, "UPDATE events SET crc = crc + 1 WHERE kind = 'Bifurcation'")
    assert_partly_readable(pendulum_copy, "fails its checksum", pendulum.summary["points"])
    assert "fails its checksum" in replay(pendulum_copy).difference


def test_a_newer_journal_is_read_as_far_as_it_can_be(pendulum_copy, pendulum):
    journals.execute(pendulum_copy, f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    assert_partly_readable(pendulum_copy, "upgrade foldtrack", pendulum.summary["points"])


@pytest.mark.parametrize("content", [b"", b"some text, and not a database " * 20, "database", None])
def test_a_foreign_file_is_named_as_such(tmp_path, content):
    if content == "database":
        with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as connection:
            connection.execute("CREATE TABLE events (id)")
    elif content is not None:
        (tmp_path / "journal.sqlite").write_bytes(content)
    for action in (foldtrack.open_run, foldtrack.resume, replay):
        with pytest.raises(foldtrack.InputError, match="not a foldtrack"):
            action(tmp_path)


def test_text_in_a_table_is_no_formula(tmp_path):
    write_csv(tmp_path / "table.csv", ["a", "b", "c"], [{"a": "=1+1", "b": -1.5, "c": None}])
    assert (tmp_path / "table.csv").read_text() == "a,b,c\n'=1+1,-1.5,\n"
