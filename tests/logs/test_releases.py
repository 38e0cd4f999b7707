"""Runs that outlive the release, or the plant file, that made them."""

import json
import shutil

import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

import foldtrack
from foldtrack._version import RELEASES, REVISION
from foldtrack.batch.directory import open_batch
from foldtrack.batch.plan import plan
from foldtrack.cli.main import build_app
from foldtrack.logs.replay import replay
from foldtrack.methods.packing import pack
from foldtrack.protocols.events import SessionStart
from foldtrack.protocols.messages import Trace
from tests import invented, journals, support
from tests.logs import revision

pytestmark = pytest.mark.usefixtures("no_figures")
RECORDED = json.loads(revision.PATH.read_text())
PLANT = "from foldtrack.sim.plants.pendulum import Pendulum\nclass Mine(Pendulum):\n    {}\n"


@pytest.mark.parametrize("name", revision.CAMPAIGNS)
def test_results_change_only_with_the_revision(name, tmp_path):
    changed = revision.differences(RECORDED[name], revision.results(name, tmp_path))
    assert (RECORDED["revision"], changed) == (REVISION, []), "run `python -m tests.logs.revision`"
    assert journals.records(tmp_path, SessionStart)[0].revision == REVISION


def test_each_revision_has_releases_of_its_own():
    assert foldtrack.__version__.startswith(f"{RELEASES[REVISION]}.")
    assert len(set(RELEASES.values())) == len(RELEASES)


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(support.ROOT / "tests" / "formats" / "1", tmp_path / "old")


def test_another_revisions_run_is_audited_and_its_release_is_named(old):
    result = CliRunner().invoke(build_app(), ["replay", str(old)])
    assert result.exit_code == 0
    periods = foldtrack.open_run(old).summary["periods"]
    assert result.stdout.startswith(f"intact: {periods} periods, 11 points, 853 records")
    assert "foldtrack 0.1.x replays those records whole" in result.stdout
    assert replay(old, until=5).periods == 5


def test_a_later_revisions_run_names_the_release_that_made_it(old):
    row, start = journals.rows(old, SessionStart)[0]
    journals.rewrite(old, row, replace(start, version="7.1.0", revision=REVISION + 1))
    assert "foldtrack 7.1.0 replays" in replay(old).environment[0]


def test_a_later_releases_law_is_named(old):
    row, start = journals.rows(old, SessionStart)[-1]
    campaign = {**start.campaign, "control": {**start.campaign["control"], "law": "later"}}
    journals.rewrite(old, row, replace(start, campaign=campaign))
    with pytest.raises(foldtrack.InputError, match=r"has no control\.law 'later'"):
        foldtrack.open_run(old)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"commands": pack([21.0])}, "a command of 21 is beyond limits.command = 20"),
        ({"first": 1}, "sample 1 follows where"),
        ("DELETE FROM messages WHERE id = ?", "is missing"),
        ("UPDATE messages SET crc = 0 WHERE id = ?", "fails its checksum"),
    ],
)
def test_the_audit_finds_what_no_revision_does(old, change, fault):
    row, trace = journals.rows(old, Trace)[9]
    if isinstance(change, str):
        journals.execute(old, change, row)
    else:
        journals.rewrite(old, row, replace(trace, **change))
    assert fault in replay(old).difference


def test_resuming_notes_a_new_release_once_and_its_sessions_replay(old):
    for points in (12, 13):
        (warning,) = foldtrack.resume(old, {"stop.points": points}).summary["warnings"]
    assert f"{foldtrack.__version__} after 0.1.0, with other algorithms, from point 11" in warning
    result = replay(old)
    assert (result.difference, result.points, result.audited) == ("", 13, 853)


def test_scales_outlive_the_rule_that_gave_them(old, tmp_path, monkeypatch):
    folds = {"folds__parameter": "frequency", "folds__range": [2, 5]}
    support.run(tmp_path / "new", stop__points=1)
    invented.write(tmp_path / "analogue", invented.start(folds={"parameter": "amplitude"}))
    start = invented.session_start(support.campaign(**folds), "branch")
    invented.write(tmp_path / "unjournalled", replace(start, scales={}))
    runs = [old, *(tmp_path / name for name in ("new", "analogue", "unjournalled"))]
    before = [foldtrack.open_run(run).summary["scales"] for run in runs]
    assert before[1] == {"continuation.parameter_scale": 0.01, "continuation.response_scale": 1}
    assert (before[2]["rig.resolution"], before[3]["folds.scale"]) == (2**-16, 1.5)

    monkeypatch.setattr("foldtrack.methods.legs.leg.usual_scale", lambda *_: 7)
    monkeypatch.setattr("foldtrack.protocols.campaign._ANALOGUE_STEP", 2**-12)
    assert [foldtrack.open_run(run).summary["scales"] for run in runs] == before
    assert foldtrack.resume(runs[1], {"stop.points": 2}).summary["scales"] == before[1]


def test_a_plant_may_gain_a_constant(tmp_path):
    plant, out = tmp_path / "mine.py", tmp_path / "batch"
    settings = {"plant.model": f"{plant}:Mine", "stop.points": 1}
    plant.write_text(PLANT.format("pass"))
    with open_batch(out, members := plan(["pendulum"], settings)):
        run = foldtrack.run(members[0].campaign, out / "pendulum").directory

    plant.write_text(PLANT.format("friction = 0.0"))
    with open_batch(out, plan(["pendulum"], settings)) as progress:
        assert progress["pendulum"].status == "finished"
    assert foldtrack.resume(run).summary["sessions"] == 1  # it is no reason to arm the rig
    resumed = foldtrack.resume(run, {"stop.points": 2})
    assert (resumed.summary["points"], resumed.campaign.plant["friction"]) == (2, 0)
    assert resumed.summary["warnings"][0].startswith("plant.friction = 0.0 is new")
    with pytest.raises(foldtrack.InputError, match=r"plant\.friction cannot change"):
        foldtrack.resume(run, {"plant.friction": 1})
