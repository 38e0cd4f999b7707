import json
import math

import pytest

from foldtrack.hardware.serial.orders import arm_order, schedule_order
from foldtrack.hardware.serial.wire import WRAP, Arm, Commands, DeviceState, LoopReadings, unwrap
from foldtrack.protocols.campaign import count_size
from foldtrack.protocols.rig import Change, Steering
from tests.firmware.feedback_vectors import PATH, campaign_of, expected_commands
from tests.hardware.devices import play, rx, sent_frames

VECTORS = json.loads(PATH.read_text())
each_vector = pytest.mark.parametrize(
    "case",
    VECTORS,
    ids=lambda case: "{control_law} {control_harmonics}".format(
        **{key.replace(".", "_"): value for key, value in case["settings"].items()}
    ),
)


def core_commands(native, case):
    """The core's command for each sample that it heard, by sample number."""
    campaign = campaign_of(case)
    samples, changes = campaign.rig.samples_per_period, 0
    script = [rx(arm_order(Arm, campaign, 1, (0.02, 3.0)))]
    for number, period in enumerate(case["periods"]):
        if period["steering"]:
            parameters, steering = (0.02, period["frequency"]), Steering(**period["steering"])
            script += [
                rx(schedule_order(1, changes, Change(number * samples, parameters, steering)))
            ]
            changes += 1
        script += ["lost" if count is None else f"sample {count}" for count in period["counts"]]
        script += [rx(Commands(1, (number + 1) * samples % WRAP)), "wait 200"]
    sensor = (campaign.rig.counter_bits, campaign.noise.encoder_counts, count_size(campaign))
    commands, first = {}, 0
    for frame in sent_frames(play(native, script, *sensor)):
        if isinstance(frame, LoopReadings):
            first = unwrap(frame.first, first)
            commands.update(enumerate((command for _, command in frame.pairs), first))
    return commands


@each_vector
def test_the_python_law_gives_the_shared_vectors(case):
    for period, commands in zip(case["periods"], expected_commands(case), strict=True):
        assert commands == pytest.approx(period["commands"], abs=1e-6)


@each_vector
def test_the_c_core_gives_the_shared_vectors(native, case):
    rows = (zip(period["counts"], period["commands"], strict=True) for period in case["periods"])
    pairs = [pair for row in rows for pair in row]
    wanted = {n: command for n, (count, command) in enumerate(pairs) if count is not None}
    assert core_commands(native, case) == pytest.approx(wanted, abs=5e-5)


def test_single_precision_does_not_drift_through_the_wrap_of_the_sample_number(native):
    def counts(period):
        angles = (n / 20 + 0.3 + 0.03 * math.sin(0.37 * (20 * period + n)) for n in range(20))
        return [round(4096 * angle) % 4096 for angle in angles]

    track = {"mode": "track", "reference": [1.9]}
    periods = [
        {"frequency": 3.0, "steering": None if n % 10 else track, "counts": counts(n)}
        for n in range(3400)  # past 65,536 samples and 256 changes
    ]
    case = {"settings": VECTORS[0]["settings"], "periods": periods}
    commands = core_commands(native, case)
    last = [commands[sample] for sample in range(3399 * 20, 3400 * 20)]
    assert last == pytest.approx(expected_commands(case)[-1], abs=2e-5)


def test_an_emergency_stop_turns_the_outputs_off_and_tells_the_host(native):
    arm = arm_order(Arm, campaign_of(VECTORS[0]), 1, (0.02, 3.0))
    lines = play(native, [rx(arm), "sample 0", "fault", "sample 0"])
    outputs = [line.split()[0] for line in lines if line.startswith(("drive", "off"))]
    assert outputs[-2:] == ["drive", "off"]
    assert sent_frames(lines)[-1].state == DeviceState.FAULT
