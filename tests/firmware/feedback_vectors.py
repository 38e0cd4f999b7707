"""Makes firmware/vectors/feedback.json: `python -m tests.firmware.feedback_vectors`."""

import json
import math
import random

from foldtrack import load_campaign
from foldtrack.methods.control.feedback import Feedback
from foldtrack.methods.control.limits import clamp, command_limit
from foldtrack.methods.signals.decoding import Decoder
from foldtrack.protocols.campaign import count_size
from foldtrack.protocols.rig import Steering
from foldtrack.protocols.setup import gains_of, setup_of
from tests.hardware.devices import FIRMWARE

PATH = FIRMWARE / "vectors" / "feedback.json"
COMMON = {
    "plant.model": "duffing",
    "forcing.amplitude": 0.02,
    "forcing.frequency": 3.0,
    "rig.samples_per_period": 20,
    "rig.loop": "device",
    "control.derivative_time": 0.05,
    "control.relaxation": 0.4,
    "start.gain": 1.5,
    "start.derivative_time": 0.02,
    "continuation.parameter": "amplitude",
    "continuation.response_scale": 1.0,
    "limits.command": 4.0,
}
ENCODER = {"noise.encoder_counts": 4096, "rig.counter_bits": 12}
ANALOGUE = {"noise.encoder_counts": 0, "rig.resolution": 2.0**-14, "rig.counter_bits": 32}
CASES = [
    {"control.law": law, "control.harmonics": n, "control.gain": gain, "rig.winding": w, **sensor}
    for law, n, gain, w, sensor in [
        ("ptdf", 0, 3.0, 1, ENCODER),
        ("ptdf", 2, -2.0, 0, ANALOGUE),
        ("fourier", 1, 3.0, -1, ENCODER),
        ("fourier", 3, 0.7, 0, ANALOGUE),
    ]
]
# A mode for each period; None leaves the steering alone.
MODES = [None, "capture", "capture", "track", None, "track", "track", None, "free", "track"]


def campaign_of(case):
    return load_campaign("pendulum", {**case["settings"], "stop.mean": None})


def expected_commands(case):
    campaign = campaign_of(case)
    decoder, feedback = (
        Decoder(setup_of(campaign)),
        Feedback(setup_of(campaign), gains_of(campaign)),
    )
    commands = []
    for period in case["periods"]:
        if period["steering"]:
            feedback.steer(Steering(**period["steering"]), period["frequency"])
        answers = (feedback.command(decoder.decode(count)) for count in period["counts"])
        commands.append([clamp(answer, command_limit(campaign.limits)) for answer in answers])
    return commands


def invent(settings, seed):
    """Noisy readings with losses, a glitch and a real jump, under every kind of steering."""
    case = {"settings": {**COMMON, **settings}, "periods": []}
    campaign, dice = campaign_of(case), random.Random(seed)
    samples, harmonics = campaign.rig.samples_per_period, campaign.control.harmonics
    for number, mode in enumerate(MODES):
        counts = []
        for sample in range(number * samples, (number + 1) * samples):
            phase = math.tau * sample / samples
            response = -0.4 + 0.2 * math.sin(phase) + 0.05 * math.cos(2 * phase + 0.1 * number)
            response += dice.gauss(0, 0.002) + 1.1 * (sample == 90) + 0.9 * (sample >= 150)
            count = round((response + campaign.rig.winding * phase) / count_size(campaign))
            lost = sample in (30, 70, 71, 72, 73)
            counts.append(None if lost else count % 2**campaign.rig.counter_bits)
        reference = [round(dice.uniform(-0.3, 0.1), 2) for _ in range(2 * harmonics + 1)]
        probe = {"probe": 0.25, "probe_seed": 0xC0FFEE + seed} if number == 6 else {}
        steering = mode and {"mode": mode, "reference": reference, **probe}
        frequency = 3.0 if number < 5 else 3.5
        case["periods"].append({"frequency": frequency, "steering": steering, "counts": counts})
    for period, commands in zip(case["periods"], expected_commands(case), strict=True):
        period["commands"] = [round(command, 6) + 0.0 for command in commands]
    return case


if __name__ == "__main__":
    text = json.dumps([invent(settings, seed) for seed, settings in enumerate(CASES)])
    for start in ('{"settings"', '{"frequency"', '"counts"', '"commands"'):
        text = text.replace(start, f"\n{start}").replace(" \n", "\n")
    PATH.write_text(text + "\n")
