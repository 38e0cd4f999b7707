"""The NI driver and NI's own client, against a stand-in for its gRPC server."""

import signal
import sys
import time

import nidaqmx
import numpy as np
import pytest
from typer.testing import CliRunner

import foldtrack
from foldtrack.cli.main import build_app
from foldtrack.hardware.cards import nidaq
from foldtrack.hardware.fixed_rate.drivers import Outputs
from foldtrack.logs.replay import replay
from foldtrack.rig import LinkLost, RigError, check_conformance
from tests import support
from tests.hardware.cards import spring
from tests.hardware.cards.ni_server import NiServer

pytestmark = pytest.mark.usefixtures("no_figures")
CARD = """
rig = {{ port = "nidaq://{}/cDAQ1", sample_rate = 2048 }}
response = {{ source = "Mod1/ai0", unit = "mm", sensitivity = 0.5 }}
drive = {{ source = "Mod2/ao0", unit = "V" }}
"""
FORCE = {"channels.force": {"source": "Mod1/ai1", "unit": "N", "sensitivity": 0.1, "iepe": True}}


class Lab:
    def __init__(self, folder, stepped):
        self.server, self.path, self.cards = NiServer(stepped), folder / "card.toml", []
        self.write()

    def write(self, measurement=spring.RESPONSE):
        self.path.write_text(CARD.format(self.server.address) + measurement)

    def campaign(self, keys=(), device=""):
        """A `device` has its inputs and outputs together."""
        own = {"rig.port": f"nidaq://{self.server.address}/{device}", "limits.command": 2.4}
        own |= {"response.source": "ai0", "drive.source": "ao0"}
        return foldtrack.load_campaign(self.path, (own if device else {}) | dict(keys))

    def card(self, keys=(), device=""):
        self.cards.append(card := nidaq.NiCard(self.campaign(keys, device)))
        card.open()
        return card


@pytest.fixture
def lab(tmp_path, monkeypatch, request):
    """Its time passes only as it is read, unless the test asks for the `real_clock`."""
    stepped = "real_clock" not in request.fixturenames
    monkeypatch.setattr(nidaq, "SETTLING", 0.0)
    monkeypatch.setattr(nidaq.NiCard, "lockstep", stepped)
    monkeypatch.setattr("foldtrack.wiring.connection._stands_still", lambda campaign: stepped)
    lab = Lab(tmp_path, stepped)
    yield lab
    for card in lab.cards:
        card.close()
    lab.server.stop()


@pytest.fixture
def real_clock():
    pass


def exchange(card, first, volts=1.0):
    count = card.campaign.rig.block if first else card.campaign.rig.latency
    return card.exchange(Outputs(first, np.zeros((count, 4)), np.full(count, volts), ()))


@pytest.mark.long
def test_a_response_has_its_two_folds_and_true_phases(lab, tmp_path):
    run = foldtrack.run(lab.campaign(), tmp_path / "run")
    spring.check_response(run, degrees=1.0)
    assert run.summary["delay"]["source"] == "declared"
    assert (lab.server.volts, lab.server.repeated, lab.server.tasks) == (0, 0, {})
    assert not replay(run.directory).difference


@pytest.mark.long
def test_a_delta_sigma_output_has_true_phases_too(lab, tmp_path):
    run = foldtrack.run(lab.campaign({"stop.points": 3}, "Dev2"), tmp_path / "run")
    spring.check_response(run, degrees=1.0, folds=[])


def test_the_test_of_a_bench_passes_and_ends_at_zero(lab):
    result = CliRunner().invoke(build_app(), ["check", str(lab.path), "--drive", "--seconds", "1"])
    assert result.stdout.endswith("The bench is ready for a run.\n"), result.stdout
    assert (any(lab.server.spring.sent), lab.server.volts) == (True, 0)


@pytest.mark.long
def test_a_backbone_with_an_iepe_force_cell(lab, tmp_path):
    lab.write(spring.BACKBONE)
    spring.check_backbone(foldtrack.run(lab.campaign(FORCE), tmp_path / "run"))
    assert lab.server.volts == 0


@pytest.mark.parametrize(("device", "delay"), [("", 40), ("Dev1", None), ("Dev2", 100.5)])
def test_each_kind_of_card_is_zeroed_as_it_opens_and_after_each_arming(device, delay, lab):
    lab.server.volts = 3.0  # as a program that died has left it
    card = lab.card({}, device)
    assert (lab.server.volts, card.converter_delay) == (0, delay)
    assert card.smooth_output == (device == "Dev2")
    for _ in range(2):
        exchange(card, 0)
        assert lab.server.volts == 1
        card.off()
        assert lab.server.volts == 0


def test_only_an_iepe_input_gets_current_ac_coupling_and_time_to_settle(lab, monkeypatch):
    monkeypatch.setattr(nidaq, "SETTLING", 1.0)
    began = time.perf_counter()
    lab.card(FORCE)
    assert time.perf_counter() - began > 1
    (task,) = lab.server.tasks.values()
    kinds = nidaqmx.constants.Coupling
    found = [(kinds(own["ai_coupling"]), own["ai_excit_val"]) for own in task.channels.values()]
    assert found == [(kinds.DC, 0), (kinds.AC, 0.002)]


def test_an_inputs_range_is_the_least_with_room_beyond_its_limits(lab):
    channels = {"a": {"source": "ai1", "range": [0, 4], "sensitivity": 0.1}, "b": {"source": "ai2"}}
    lab.card({"limits.response": [-2, 1], "channels": channels}, "Dev1")
    (task,) = lab.server.tasks.values()
    assert [own["ai_max"] for own in task.channels.values()] == [5, 1, 10]


@pytest.mark.parametrize(
    ("keys", "device", "complaint"),
    [
        ({"rig.sample_rate": 2000}, "", "the hardware samples at 2048 Hz"),
        ({}, "Dev9", "there is no NI device Dev9; it lists cDAQ1, "),
        ({"response.source": "Mod1/ai7"}, "", "it has cDAQ1Mod1/ai0, "),
        ({"drive.source": "ao0"}, "", "name a module"),
        ({"response.iepe": True}, "Dev1", "Dev1/ai0 cannot supply a sensor"),
        ({"limits.command": 9}, "Dev2", "limits.command is 9, but the card's output ends at 3.5 V"),
        ({"drive.source": "Mod3/ao0", "limits.command": 2}, "", "has a clock of its own"),
    ],
)
def test_a_campaign_that_does_not_suit_the_card_is_refused(keys, device, complaint, lab, tmp_path):
    with pytest.raises(foldtrack.InputError, match=complaint):
        foldtrack.run(lab.campaign(keys, device), tmp_path / "run")
    assert (any(lab.server.spring.sent), lab.server.tasks) == (False, {})


def test_a_missing_package_or_runtime_gets_its_command(lab, monkeypatch):
    def absent(*_):
        raise nidaqmx.errors.DaqNotFoundError

    monkeypatch.setattr(nidaqmx.system.System, "local", absent)
    with pytest.raises(foldtrack.InputError, match="-m nidaqmx installdriver"):
        lab.card({"rig.port": "nidaq://cDAQ1"})
    for module, package in (("grpc", r"nidaqmx\[grpc\]"), ("nidaqmx", "nidaqmx")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(foldtrack.InputError, match=f'-m pip install "{package}"'):
            lab.card()


def test_an_overload_that_only_the_module_sees_is_named(lab):
    card = lab.card({"channels.strain.source": "ai1"}, "Dev2")
    lab.server.overloaded = {"Dev2/ai1"}
    assert np.isinf(exchange(card, 0)["ai1"]).all()
    lab.server.overloaded = {"Dev2/ai0"}
    with pytest.raises(RigError, match=r'"ai0" of \[response\] is overloaded'):
        exchange(card, 1)


def test_a_drive_beyond_the_range_is_not_sent(lab):
    with pytest.raises(RigError, match=r"ends at 10 V; set limits\.drive"):
        exchange(lab.card(), 0, 10.1)
    assert not any(lab.server.spring.sent)


def test_a_card_that_another_run_drives_is_left_alone(lab):
    exchange(card := lab.card(), 0)
    with pytest.raises(foldtrack.InputError, match="another run is driving cDAQ1"):
        lab.card()
    lab.cards[-1].off()
    assert (len(exchange(card, 1)["Mod1/ai0"]), lab.server.volts) == (card.campaign.rig.block, 1)


def test_an_underflow_repeats_nothing_and_ends_at_zero(lab, real_clock):
    exchange(card := lab.card(), 0)
    time.sleep(0.3)
    with pytest.raises(LinkLost, match=r"-200290.*raise rig\.latency"):
        exchange(card, 1)
    assert lab.server.volts == 1
    card.off()
    assert (lab.server.volts, lab.server.repeated) == (0, 0)


def test_it_conforms_on_the_real_clock(lab, real_clock):
    check_conformance(lab.campaign({"rig.latency": 2048, "rig.block": 64, "rig.watchdog": 1}), 0.5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("mishap", "reason"),
    [
        ("Ctrl-C", "SIGINT"),
        ("overload", "is overloaded"),
        ("killed servo", "turned the outputs off"),
    ],
)
def test_a_run_that_is_cut_short_leaves_zero(mishap, reason, lab, real_clock):
    server = lab.server
    with spring.running(lab.path) as process:
        support.until(lambda: server.now().is_driven())
        if mishap == "Ctrl-C":
            process.send_signal(signal.SIGINT)
        elif mishap == "overload":
            server.spring.gain = 1000.0
        else:
            spring.servo_of(process).kill()
        summary = spring.summary_of(lab.path, process)
    assert reason in summary["reason"]
    assert (server.volts, server.repeated, server.tasks) == (0, 0, {})


@pytest.mark.long
def test_an_underflow_and_a_pulled_cable_each_end_at_zero_and_the_run_goes_on(lab, real_clock):
    server = lab.server

    def starve():
        (servo := spring.servo_of(process)).suspend()
        time.sleep(0.4)
        servo.resume()

    def replug():
        server.unplug()
        time.sleep(1.0)
        server.plugged = True

    with spring.running(lab.path) as process:
        support.until(lambda: server.now().is_driven())
        for mishap in (starve, replug):
            since = len(server.spring.sent)
            mishap()
            support.until(lambda since=since: 0 in server.now().sent[since:])
            since = len(server.spring.sent)
            support.until(lambda since=since: len(set(server.now().sent[since:])) > 1000)
        process.send_signal(signal.SIGINT)
        summary = spring.summary_of(lab.path, process)
    assert (summary["status"], summary["sessions"] >= 3) == ("stopped", True), summary["reason"]
    assert (server.volts, server.repeated) == (0, 0)


def test_a_card_that_is_out_of_reach_is_not_said_to_be_off(lab):
    exchange(card := lab.card(), 0)
    lab.server.unplug()
    with pytest.raises(LinkLost, match="does not answer"):
        exchange(card, 1)
    with pytest.raises(LinkLost, match="cDAQ1Mod2/ao0 may keep its last value"):
        card.off()


@pytest.mark.long
def test_a_pulled_sensor_cable_ends_the_run_at_zero(lab, tmp_path, monkeypatch):
    step = (rig := lab.server.spring).step

    def pulled(volts):
        rig.gain = float(len(rig.sent) < 22 * rig.rate)
        return step(volts)

    monkeypatch.setattr(rig, "step", pulled)
    summary = foldtrack.run(lab.campaign(), tmp_path / "run").summary
    assert ("sensor" in summary["reason"], lab.server.volts) == (True, 0)
    assert rig.seconds_driven_since(round(22 * rig.rate)) < 2
    assert max(map(abs, rig.sent)) < 3
