"""Cards whose delay is longer than their queue, against the exact phases of a linear oscillator."""

import re

import numpy as np
import pytest

import foldtrack
from foldtrack.cli.wording import describe
from foldtrack.logs.history import History
from foldtrack.logs.replay import replay
from tests import support
from tests.rigs import late_card

pytestmark = pytest.mark.usefixtures("no_figures")
WIRED, FORCED = {"rig__loopback": "wire"}, {"forcing__measured_by": "force"}
CONVERTERS = {"delays": [17.3], "smooth": True}
DECLARED = CONVERTERS | {"declares": True}


def run(folder, habits, **keys):
    return foldtrack.run(late_card.campaign(folder / "run", habits, **keys), folder / "run")


def worst_phase(run):
    """Of the response and a channel, in degrees. No point may be false, whatever its phase."""
    branch = run.branch
    truth = late_card.true_response(branch["forcing_frequency"])
    assert branch["response_amplitude"] == pytest.approx(abs(truth), rel=0.003)
    found = np.exp(1j * np.array([branch["response_phase"], branch["velocity_phase"] - np.pi / 2]))
    return np.degrees(abs(np.angle(found / truth)).max())


def only_warning(run):
    assert run.summary["status"] == "finished", run.summary["reason"]
    (warning,) = run.summary["warnings"]
    return warning


def number_after(words, run):
    return float(re.search(f"{words}([-+.0-9]+)", only_warning(run))[1])


@pytest.mark.parametrize(
    ("habits", "keys", "source"),
    [
        ({}, {}, "none"),
        (DECLARED, {}, "declared"),
        (DECLARED | {"smooth": False}, {}, "declared"),
        ({"delays": [17.3]}, {"rig__converter_delay": 17.3}, "declared"),
        (CONVERTERS, WIRED, "loopback"),
        (CONVERTERS, FORCED, "probe"),
    ],
)
def test_phases_are_true_where_the_delay_is_known_or_cancels(tmp_path, habits, keys, source):
    found = run(tmp_path, habits, stop__points=3, **keys)
    assert (found.summary["points"], found.summary["warnings"]) == (3, [])
    assert worst_phase(found) < 0.3
    delay, true = found.summary["delay"], habits.get("delays", [0])[0]
    assert delay["source"] == source
    assert delay["seconds"] == pytest.approx((8 + true) / late_card.RATE, abs=0.002)
    assert any(delay["phases"] in line for line in describe(History(tmp_path / "run")))
    assert not replay(tmp_path / "run").difference


def test_a_probed_delay_leaves_the_phases_no_worse_than_the_warning_says(tmp_path):
    found = run(tmp_path, CONVERTERS, stop__points=3)
    assert worst_phase(found) < number_after("may be off by ", found) < 45


@pytest.mark.parametrize(
    ("habits", "keys"),
    [
        ({"delays": [0, 3]}, {}),
        pytest.param(CONVERTERS | {"delays": [5, 17.3]}, WIRED, marks=pytest.mark.long),
        pytest.param(CONVERTERS | {"delays": [5, 17.3]}, FORCED, marks=pytest.mark.long),
        pytest.param(DECLARED | {"delays": [17.3, 5]}, {}, marks=pytest.mark.long),
    ],
)
def test_a_new_delay_on_resuming_is_no_new_rig(tmp_path, habits, keys):
    run(tmp_path, habits, stop__points=3, **keys)
    found = foldtrack.resume(tmp_path / "run", {"stop.points": 5})
    assert (found.summary["points"], found.summary["warnings"]) == (5, [])
    assert worst_phase(found) < 0.3
    assert not replay(tmp_path / "run").difference


@pytest.mark.long
def test_a_delay_that_is_a_whole_period_shorter_after_a_break_is_told_from_none(tmp_path):
    period = late_card.RATE / 18
    habits = {"delays": [period, 0], "drops": [14_000]}
    found = run(tmp_path, habits, rig__converter_delay=period, rig__latency=4, control__law="none")
    assert (found.summary["sessions"], found.summary["warnings"]) == (2, [])
    assert worst_phase(found) < 0.3


@pytest.mark.long
def test_a_run_sets_out_from_an_earlier_one_that_had_another_delay(tmp_path):
    campaign = late_card.campaign(tmp_path / "run", {"delays": [0, 9]}, stop__points=3)
    foldtrack.run(campaign, tmp_path / "run")
    found = foldtrack.run(campaign, tmp_path / "next", start_from=tmp_path / "run", at=2)
    assert (found.summary["points"], found.summary["warnings"]) == (3, [])
    assert worst_phase(found) < 0.3


@pytest.mark.long
@pytest.mark.parametrize(
    ("size", "keys"), [(1, WIRED), (-16, WIRED), (-4, {}), (16, {}), (16, FORCED), (-1, FORCED)]
)
def test_a_run_goes_on_through_a_slip_with_true_phases(tmp_path, size, keys):
    found = run(tmp_path, DECLARED | {"slips": [[11_000 if keys else 8_000, size]]}, **keys)
    assert number_after("delay has changed by ", found) == pytest.approx(size, abs=0.15)
    assert worst_phase(found) < 1
    assert not replay(tmp_path / "run").difference


@pytest.mark.long
def test_a_slip_of_one_sample_does_not_pass_for_heat(tmp_path):
    found = run(tmp_path, DECLARED | {"slips": [[7_000, 1]]})
    assert number_after("delay has changed by ", found) == pytest.approx(1, abs=0.15)
    assert worst_phase(found) < 1


@pytest.mark.long
@pytest.mark.parametrize("habit", [{"slips": [[12_000, 1]]}, {"drift": 2e-5}, {"drift": -5e-5}])
def test_what_only_the_last_check_can_see_is_named_with_its_harm(tmp_path, habit):
    found = run(tmp_path, DECLARED | habit)
    said = number_after("phases may be off by up to ", found)
    assert said / 2 < worst_phase(found) < said + 0.5


@pytest.mark.long
def test_a_loopback_follows_two_clocks(tmp_path):
    found = run(tmp_path, CONVERTERS | {"drift": 5e-5}, **WIRED)
    assert "do not share a clock" in only_warning(found)
    assert worst_phase(found) < 1
    assert not found.summary["losses"]


@pytest.mark.long
@pytest.mark.parametrize("gain", [-1, 0.5, 0])
def test_a_fault_of_the_amplifier_does_not_pass_for_a_slip(tmp_path, gain):
    summary = run(tmp_path, {"gains": [[7_000, gain]]}).summary
    assert "amplifier" in summary["reason"]
    assert (summary["delay"]["converter_delay"], summary["warnings"]) == (0, [])


@pytest.mark.long
def test_a_delay_that_is_declared_in_the_servos_process_reaches_the_run(tmp_path):
    driver = f"{late_card.__file__}:CardApart"
    run(tmp_path, DECLARED, rig__driver=driver, rig__watchdog=5, stop__points=1)
    assert History(tmp_path / "run").sessions[0].converter_delay == 17.3


def test_the_chosen_controller_suits_another_run_on_the_same_card(tmp_path):
    run(tmp_path, CONVERTERS, stop__points=1)
    again = foldtrack.run(tmp_path / "run" / "campaign.toml", tmp_path / "again").summary
    assert (again["points"], again["losses"], again["chosen"]) == (1, [], {})


def test_a_loopback_without_a_signal_ends_the_run(tmp_path):
    summary = run(tmp_path, {"wire": 0}, **WIRED).summary
    assert "the channel wire does not show" in summary["reason"]


@pytest.mark.parametrize(
    "keys",
    [
        {"rig__converter_delay": 30.4},
        {
            "rig__loopback": "wire",
            "channels": {"wire": {}},
            "faults": [{"kind": "slip", "size": 30.4}],
        },
    ],
)
def test_the_simulated_card_rehearses_a_delay(tmp_path, keys):
    late, prompt = (
        support.run(tmp_path / name, "beam", rig__sample_rate=2950.0, stop__points=2, **own)
        for name, own in (("late", keys), ("prompt", {}))
    )
    assert late.summary["delay"]["converter_delay"] == pytest.approx(30.4, abs=0.1)
    assert late.branch["response_phase"][0] == pytest.approx(
        prompt.branch["response_phase"][0], abs=0.017
    )


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"rig__converter_delay": 3}, "rig.converter_delay is for a buffered card"),
        ({"faults": [{"kind": "slip"}]}, "kind is for a buffered card"),
        ({"rig__sample_rate": 2950, "rig__loopback": "wire"}, "a table of its own"),
    ],
)
def test_what_needs_a_card_or_a_channel_is_refused_without(keys, complaint):
    with pytest.raises(foldtrack.InputError, match=complaint):
        support.campaign("beam", **keys)
