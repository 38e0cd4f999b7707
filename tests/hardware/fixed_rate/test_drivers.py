"""The example drivers, whole and with faults."""

import re
import shutil
import textwrap

import numpy as np
import pytest

import foldtrack
from foldtrack.logs.history import History
from foldtrack.logs.replay import replay
from foldtrack.results.tables import column_units
from foldtrack.rig import check_conformance
from tests import support

pytestmark = pytest.mark.usefixtures("no_figures")
EXAMPLES = support.ROOT / "examples"
CARD, CONTROLLER = ("buffered_card", "MyCard"), ("setpoint_controller", "MyController")
# By harmonic balance of the stand-ins' structure.
FOLDS = [10.4382, 11.1447]
# A controller of its own spares a test the probing.
GAINS = {"gain": 5.0, "derivative_time": 0.03, "relaxation": 0.25}
GIVEN = {"control": GAINS, "continuation.response_scale": 2.0, "stop.points": 2}


@pytest.fixture
def variant(tmp_path):
    """The campaign of an example whose driver has these further lines. It notes each `off`."""

    def campaign(example, body="", overrides=(), lockstep=True):
        module, name = example
        for file in ("stand_ins.py", f"{module}.py"):
            shutil.copy(EXAMPLES / file, tmp_path)
        (tmp_path / "variant.py").write_text(
            f"import threading, numpy as np\nfrom {module} import {name}\n"
            f"class Noted({name}):\n"
            f"    lockstep, calls = {lockstep}, 0\n"
            f"    def off(self):\n"
            f"        super().off()\n"
            f"        open({str(tmp_path / 'off')!r}, 'w').close()\n"
            f"class Variant(Noted):\n{textwrap.indent(textwrap.dedent(body) or 'pass', '    ')}\n"
        )
        driver = {"rig.driver": f"{tmp_path / 'variant.py'}:Variant"}
        return foldtrack.load_campaign(EXAMPLES / f"{module}.toml", driver | dict(overrides))

    return campaign


def altered(example, change, after=0):
    """A driver's lines that run `change` on its readings `r`, from so many calls on."""
    method, arguments = ("exchange", "outputs") if example == CARD else ("read", "")
    return f"""
        def {method}(self, {arguments}):
            r = {{k: np.array(v, float) for k, v in super().{method}({arguments}).items()}}
            self.calls += 1
            if self.calls > {after}:
                {change}
            return r
    """


@pytest.mark.parametrize("example", [CARD, CONTROLLER], ids=lambda example: example[0])
def test_an_example_conforms_on_the_real_clock(example):
    slack = {"rig.watchdog": 0.5} | ({"rig.latency": 300} if example == CARD else {})
    check_conformance(foldtrack.load_campaign(EXAMPLES / f"{example[0]}.toml", slack), 0.3)


@pytest.mark.long
@pytest.mark.parametrize("example", [CARD, CONTROLLER], ids=lambda example: example[0])
def test_an_example_finds_the_folds_and_the_force(example, variant, tmp_path):
    run = foldtrack.run(variant(example), tmp_path / "run")
    assert support.folds_of(run, "forcing_frequency") == pytest.approx(FOLDS, rel=0.003)
    assert run.branch["force_amplitude"] == pytest.approx(2.0, rel=0.02)
    assert (tmp_path / "off").exists()
    assert not replay(run.directory).difference


@pytest.mark.parametrize(
    ("example", "change", "reason"),
    [
        (CARD, "del r['force']", 'channels.force: "force" is not among the driver\'s readings'),
        (CARD, "r['response'] = r['response'][1:]", "must have 20 readings"),
        (CARD, "r = r['response']", "must return a dict"),
        (CARD, "raise OSError('unplugged')", "raised OSError: unplugged"),
        (CARD, "r['response'] *= np.nan", "read NaN"),
        (CONTROLLER, "r['response'] *= np.nan", "read NaN"),
        (CARD, "r['response'][3] = np.inf", "converter is overloaded"),
        (CARD, "r['force'][3] = np.inf", "beyond channels.force.range"),
        (CONTROLLER, "r['response'][np.cos(r['phase']) < -0.9] = np.nan", "going missing"),
        (CONTROLLER, "r['phase'] *= 2", "its sample rate is not 2000 Hz"),
        (CONTROLLER, "r['setpoint'] *= 0", "did not take a setpoint"),
        (CONTROLLER, "r['command'] += 10", "beyond limits.command = 9"),
        (CONTROLLER, "r['response'] = r['response'].clip(-0.07)", "converter clips at -0.07"),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else value[:24],
)
def test_a_fault_is_named_with_the_outputs_off_and_no_point(
    example, change, reason, variant, tmp_path
):
    campaign = variant(example, altered(example, change, 20), {**GIVEN, "rig.reconnect": 0})
    summary = foldtrack.run(campaign, tmp_path / "run").summary
    assert reason in summary["reason"]
    assert (summary["points"], (tmp_path / "off").exists()) == (0, True)


@pytest.mark.parametrize(
    "change",
    [
        "r = {k: v[: 0 if self.calls % 40 == 0 else None] for k, v in r.items()}",
        "r['response'][: 3 * (self.calls % 40 == 0)] = np.nan",
        "r = {k: v[: 0 if self.calls % 300 < 12 else None] for k, v in r.items()}",
        "del r['setpoint']",
    ],
    ids=["packets", "NaN", "most of a period", "no numbers"],
)
def test_a_controllers_gaps_are_bridged(change, variant, tmp_path):
    run = foldtrack.run(
        variant(CONTROLLER, altered(CONTROLLER, change, 20), GIVEN), tmp_path / "run"
    )
    ratio = run.branch["forcing_frequency"] / 10
    assert run.branch["response_amplitude"] == pytest.approx(0.04 / (ratio**2 - 1), abs=0.004)
    assert (len(ratio), run.summary["losses"]) == (2, [])
    assert any("has a gap" in text for text in run.summary["warnings"]) == ("del" not in change)
    assert not replay(run.directory).difference


def written(change):
    """A controller's lines that `change` each setpoint `s`, and note the forcing that it gets."""
    return f"""
        def write(self, s):
            from msgspec.structs import replace
            with open(__file__ + ".forcing", "a") as file:
                print(s.amplitude, file=file)
            super().write(replace(s, {change}))
    """


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("gain=0.0, derivative_gain=0.0", "a gain of .* gave -?0% of that"),
        ("derivative_gain=0.0", "a derivative_gain of .* gave -?0% of that"),
        ("gain=-s.gain", "a gain of .* gave -100% of that"),
        ("gain=s.gain / 10", "a gain of .* gave 10% of that"),
        ("offset=s.reference[0]", "must not hold the forcing or the reference"),
    ],
)
def test_a_controller_whose_feedback_does_not_act_never_forces_the_rig(
    change, reason, variant, tmp_path
):
    summary = foldtrack.run(variant(CONTROLLER, written(change), GIVEN), tmp_path / "run").summary
    assert re.search(reason, summary["reason"])
    assert not np.loadtxt(tmp_path / "variant.py.forcing").any()
    assert (summary["points"], (tmp_path / "off").exists()) == (0, True)


@pytest.mark.parametrize(
    "change",
    [
        "r['command'] = np.round(r['command'] / 0.05) * 0.05",
        "self.device._structure._position += self.calls == 1",
    ],
    ids=["a coarse converter", "a rig that rings"],
)
def test_feedback_is_proved_in_spite_of(change, variant, tmp_path):
    run = foldtrack.run(variant(CONTROLLER, altered(CONTROLLER, change), GIVEN), tmp_path / "run")
    assert run.summary["points"] == 2


def test_a_command_with_the_forcing_in_it_does_not_conform(variant):
    campaign = variant(CONTROLLER, altered(CONTROLLER, "r['command'] += np.cos(r['phase'])"))
    with pytest.raises(AssertionError, match="must not hold the forcing"):
        check_conformance(campaign, 0.1)


@pytest.mark.parametrize("lockstep", [False, True])
def test_a_driver_keeps_one_thread_and_may_run_an_event_loop_in_it(lockstep, variant, tmp_path):
    body = f"""
        def note(self):
            import asyncio
            asyncio.run(asyncio.sleep(0))
            with open({str(tmp_path / "threads")!r}, "a") as file:
                print(threading.get_ident(), file=file)
        def open(self): self.note(); return super().open()
        def off(self): self.note(); super().off()
        def close(self): self.note()
        def exchange(self, outputs):
            self.note()
            self.calls += 1
            return super().exchange(outputs) if self.calls < 20 else 1 / 0
    """
    campaign = variant(CARD, body, {"rig.latency": 300, "rig.watchdog": 5}, lockstep)
    assert "ZeroDivisionError" in foldtrack.run(campaign, tmp_path / "run").summary["reason"]
    threads = (tmp_path / "threads").read_text().split()
    assert threads == threads[:1] * 23


def test_a_slow_first_exchange_is_no_hang_and_the_example_ends_at_0_volts(variant, tmp_path):
    body = f"""
        def exchange(self, outputs):
            threading.Event().wait(0 if outputs.first else 3)
            self.calls += 1
            return super().exchange(outputs) if self.calls < 20 else 1 / 0
        def off(self):
            before = self.card.volts
            super().off()
            np.savetxt({str(tmp_path / "volts")!r}, [before, self.card.volts])
    """
    keys = {"rig.latency": 300, "rig.watchdog": 5, "start.ramp": False}
    summary = foldtrack.run(variant(CARD, body, keys, False), tmp_path / "run").summary
    assert ("ZeroDivisionError" in summary["reason"], summary["sessions"]) == (True, 1)
    assert (np.loadtxt(tmp_path / "volts") == 0).tolist() == [False, True]


@pytest.mark.parametrize("example", [CARD, CONTROLLER], ids=lambda example: example[0])
def test_sensitivities_turn_a_devices_units_into_the_rigs(example, variant, tmp_path):
    """The stand-in's mm are taken as volts of a sensor of -2 V/µm, and its volts are 4 for an A."""
    keys = {
        "response": {"source": "ai0", "unit": "µm", "sensitivity": -2.0},
        "drive": {"unit": "A", "sensitivity": 4.0},
        "channels.force": {"unit": "kN", "sensitivity": 1000.0},
        "control": GAINS | {"gain": GAINS["gain"] * -2 / 4},
        "forcing.amplitude": 0.25,
        "limits.command": 2.25,
    }
    campaign = variant(example, altered(example, "r['ai0'] = r.pop('response')"), GIVEN | keys)
    run = foldtrack.run(campaign, tmp_path / "run")
    ratio = run.branch["forcing_frequency"] / 10
    found = run.branch["response_amplitude"] * np.exp(1j * run.branch["response_phase"])
    assert found == pytest.approx(0.04 / (1 - ratio**2 + 0.02j * ratio) / -2, abs=0.003)
    assert run.branch["force_amplitude"] == pytest.approx([0.002] * 2, rel=0.03)
    units = column_units(History(run.directory))
    columns = ("response_amplitude", "forcing_amplitude", "control_rms", "force_amplitude")
    assert [units[column] for column in columns] == ["µm", "A", "A", "kN"]
    assert not replay(run.directory).difference


def test_a_simulation_takes_a_campaigns_units_and_ignores_its_sensitivities(tmp_path):
    keys = {"rig.sample_rate": 2950, "stop.points": 2}
    wired = {"response": {"source": "2", "unit": "in", "sensitivity": 7}, "drive.sensitivity": 3}
    plain, other = (
        foldtrack.run(foldtrack.load_campaign("beam", keys | more), tmp_path / str(len(more)))
        for more in ({}, wired)
    )
    assert (
        other.branch["response_amplitude"].tolist() == plain.branch["response_amplitude"].tolist()
    )
    assert column_units(History(other.directory))["mean"] == "in"


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"drive.sensitivity": 0}, "drive.sensitivity is 0; give"),
        ({"response.source": "force"}, "which another signal has"),
        ({"response.sensitivity": 2, "rig.sample_rate": None}, "converts its own units"),
    ],
)
def test_a_senseless_calibration_is_refused(keys, complaint):
    with pytest.raises(foldtrack.InputError, match=complaint):
        foldtrack.load_campaign(EXAMPLES / "buffered_card.toml", keys)


def test_a_driver_that_hangs_is_turned_off_beside_it(variant, tmp_path, monkeypatch):
    monkeypatch.setattr("foldtrack.hardware.fixed_rate.rig.HUNG", 0.3)
    body = altered(CONTROLLER, "threading.Event().wait(20)", 5)
    campaign = variant(CONTROLLER, body, {}, False)
    summary = foldtrack.run(campaign, tmp_path / "run").summary
    assert "never returned, and off() was called beside it" in summary["reason"]
    assert ((tmp_path / "off").exists(), summary["sessions"]) == (True, 1)


@pytest.mark.parametrize(("raised", "sessions"), [("OSError", 1), ("LinkLost", 4)])
def test_a_rig_that_may_still_be_on_is_not_armed_again(raised, sessions, variant, tmp_path):
    body = f"""
        from foldtrack.rig import LinkLost
        Raised = {raised}
        def exchange(self, outputs): raise self.LinkLost("gone")
        def off(self): raise self.Raised("no answer")
    """
    summary = foldtrack.run(variant(CARD, body), tmp_path / "run").summary
    assert summary["reason"].startswith("gone; then turning the outputs off raised")
    assert summary["sessions"] == sessions


@pytest.mark.parametrize(
    ("example", "body", "overrides", "complaint"),
    [
        (CARD, "def open(self): return 1024", {}, "the hardware samples at 1024 Hz"),
        (CARD, "", {"rig.sample_rate": None}, "give it in rig.sample_rate"),
        (CONTROLLER, "", {"rig.loop": "host"}, 'set rig.loop = "device"'),
    ],
)
def test_a_campaign_that_does_not_suit_the_driver_is_refused(
    example, body, overrides, complaint, variant, tmp_path
):
    with pytest.raises(foldtrack.InputError, match=complaint):
        foldtrack.run(variant(example, body, overrides), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_card_gets_the_forcing_whose_fundamental_was_asked_for(variant, tmp_path):
    campaign = variant(
        CARD,
        overrides={"stop.points": 2, "rig.sample_rate": 250.0, "rig.block": 2, "rig.latency": 2},
    )
    branch = foldtrack.run(campaign, tmp_path / "run").branch
    ratio = branch["forcing_frequency"] / 10
    expected = 0.04 / (1 + 0.075 * branch["response_amplitude"] ** 2 - ratio**2 + 0.02j * ratio)
    found = branch["response_amplitude"] * np.exp(1j * branch["response_phase"])
    assert len(found) == 2
    assert found == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("example", "body", "cause"),
    [
        (CARD, "def open(self): super().open(); return '1000'", "or None, and gave '1000'"),
        (CARD, "def open(self): super().open(); return True", "number in Hz"),
        (CONTROLLER, "def open(self): super().open(); return float('nan')", "number in Hz"),
        (CONTROLLER, "harmonics = '7'", "harmonics must be a whole number"),
    ],
    ids=["text", "truth", "nan", "harmonics"],
)
def test_what_a_driver_declares_is_checked(example, body, cause, variant):
    with pytest.raises(foldtrack.FoldtrackError, match=cause):
        check_conformance(variant(example, body), 0.1)
