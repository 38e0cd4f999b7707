"""What a user is told before hardware is armed, and keeping the computer awake."""

import json
import sys

import pytest
import wakepy
from typer.testing import CliRunner

import foldtrack
from foldtrack.campaigns.limits import limit_warnings
from foldtrack.campaigns.render import render_campaign
from foldtrack.cli.main import build_app
from foldtrack.logs.replay import replay
from foldtrack.sim.rig import SimulatedRig
from foldtrack.wiring import preflight
from tests import support

pytestmark = pytest.mark.usefixtures("no_figures")
OWN = {"limits__command": 3, "limits__response": [-9, 9], "limits__frequency": [0.1, 0.4]}
BORROWED = "limits.command = 10.0 is the value of the plant Duffing"


@pytest.fixture(autouse=True)
def able_to_sleep(tmp_path_factory, monkeypatch):
    """A computer that can sleep, with a desktop that is never really asked."""
    (states := tmp_path_factory.mktemp("power") / "state").write_text("freeze mem\n")
    monkeypatch.setattr(preflight, "SLEEP_STATES", states)
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")
    return states


def gist(campaign):
    """Each warning's key, and whether that is missing."""
    return [(text.split()[0], "is missing" in text) for text in limit_warnings(campaign)]


def hardware(source, **overrides):
    return support.campaign(source, rig__port="COM3", **overrides)


@pytest.mark.parametrize(
    ("source", "overrides", "missing", "borrowed"),
    [
        ("duffing", {}, ["frequency", "response"], ["command"]),
        ("duffing", OWN, [], []),
        ("duffing", OWN | {"continuation__parameter": "amplitude"}, ["amplitude"], []),
        ("duffing", OWN | {"limits__frequency": None, "limits__parameter": [0.1, 0.4]}, [], []),
        ("duffing-folds", OWN | {"limits__parameter": [0.1, 0.4]}, ["amplitude"], []),
        ("buckling", OWN | {"limits__frequency": None}, ["parameter"], []),
        ("pendulum", {}, [], ["amplitude", "frequency", "command"]),
        ("pendulum", {"limits__command": 10, "limits__frequency": None}, [], ["amplitude"]),
        ("beam", {}, ["frequency"], ["command", "response"]),
    ],
)
def test_each_limit_that_is_missing_or_a_simulations_is_named(source, overrides, missing, borrowed):
    expected = [(f"limits.{key}", key in missing) for key in missing + borrowed]
    assert gist(hardware(source, stop__parameter=None, **overrides)) == expected


def test_a_copy_of_a_preset_is_known_even_without_its_plant(tmp_path):
    copy = render_campaign(hardware("beam", limits__frequency=[30, 50]))
    before, _, rest = copy.partition("[plant]")
    (tmp_path / "my.toml").write_text(f"{before}[forcing]{rest.partition('[forcing]')[2]}", "utf-8")
    mine = support.campaign(tmp_path / "my.toml", limits__response=[-1e-3, 1e-3])
    assert (mine.plant["model"], gist(mine)) == ("none", [("limits.command", False)])
    assert gist(support.campaign(mine, name="Another rig")) == []


@pytest.fixture
def at_arming(monkeypatch):
    """Hardware that is a simulation in lockstep. Takes a function to call as it is armed."""
    calls, arm = [], SimulatedRig.arm

    def rig(campaign, _):
        return SimulatedRig(campaign)

    async def arming(self, parameters):
        for call in calls:
            call()
        await arm(self, parameters)

    async def at_once(_):
        pass

    monkeypatch.setattr("foldtrack.wiring.opener.make_rig", rig)
    monkeypatch.setattr("foldtrack.wiring.connection._stands_still", lambda campaign: True)
    monkeypatch.setattr("foldtrack.sim.rig.anyio.sleep_until", at_once)
    monkeypatch.setattr(SimulatedRig, "arm", arming)
    return calls.append


def test_python_and_the_journal_hear_of_it_before_arming(tmp_path, caplog, at_arming):
    heard = []
    at_arming(lambda: heard.extend([caplog.text, foldtrack.open_run(tmp_path).summary["warnings"]]))
    foldtrack.run(hardware("duffing", stop__points=1), tmp_path)
    logged, journalled = heard
    assert "in force: limits.amplitude = unset" in logged
    assert BORROWED in logged
    assert journalled == limit_warnings(hardware("duffing"))
    first = json.loads((tmp_path / "events.jsonl").read_text().splitlines()[0])
    assert (first["level"], first["warnings"]) == ("warning", journalled)
    assert foldtrack.resume(tmp_path, {"stop.points": 2}).summary["warnings"] == journalled
    assert replay(tmp_path).difference == ""


@pytest.mark.parametrize("command", ["run", "tune", "check", "batch"])
def test_the_terminal_hears_of_it_before_the_rig_is_even_reached(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(build_app(), [command, "duffing", "--set=rig.port=absent"])
    assert result.exit_code != 0
    assert "limits.command = 10.0, limits.drive = unset, limits.response = unset" in result.output
    assert f"warning: {BORROWED}" in result.output


def test_a_simulation_is_told_nothing(tmp_path, caplog):
    assert support.run(tmp_path / "Dropbox", "duffing", stop__points=1).summary["warnings"] == []
    assert caplog.text == ""


def test_the_computer_stays_awake_for_just_as_long_as_the_run(tmp_path, at_arming):
    held = []
    at_arming(lambda: held.extend(mode.active for mode in wakepy.global_modes()))
    run = foldtrack.run(hardware("duffing", stop__points=1, **OWN), tmp_path)
    assert (held, wakepy.global_modes(), run.summary["warnings"]) == ([True], [], [])


def warnings_of(directory):
    with preflight.preflight(support.campaign(rig__clock="real"), directory) as briefing:
        return briefing.warnings


def test_a_computer_that_may_sleep_is_warned_of(tmp_path, monkeypatch, able_to_sleep):
    monkeypatch.delenv("WAKEPY_FAKE_SUCCESS")
    monkeypatch.setenv("WAKEPY_FORCE_FAILURE", "1")
    assert warnings_of(tmp_path) == [preflight.MAY_SLEEP]
    able_to_sleep.write_text("\n")
    assert bool(warnings_of(tmp_path)) == (sys.platform != "linux")


def test_so_is_a_synced_folder(tmp_path):
    (warning,) = warnings_of(tmp_path / "OneDrive" / "runs" / "a")
    assert "OneDrive seems to be synced" in warning
