"""The campaign that `foldtrack init` writes, on a loudspeaker behind a slow sound card."""

import math
import random
from collections import deque

import pytest

import foldtrack
from foldtrack.campaigns.starter import card_campaign
from foldtrack.hardware.cards.audio import SoundCard
from foldtrack.rig import BufferedCard


class Loudspeaker(BufferedCard):
    """It resonates at 50 Hz with 3% damping, and is 1.7 periods late at the start."""

    lockstep = True

    def open(self):
        self.position = self.velocity = 0.0
        self.random = random.Random(1)

    def exchange(self, outputs):
        if not outputs.first:
            self.queue = deque([0.0] * 205)
        self.queue += (outputs.forcing + outputs.command).tolist()
        readings, step = [], math.tau * 50 / self.campaign.rig.sample_rate
        for _ in range(self.campaign.rig.block):
            readings.append(self.position + self.random.gauss(0, 2e-5))
            pull = 0.5 * self.queue.popleft() - self.position - 0.06 * self.velocity
            self.velocity += step * pull
            self.position += step * self.velocity
        return {"1": readings}

    def off(self):
        pass


@pytest.mark.usefixtures("no_figures")
def test_the_jump_to_a_measured_delay_is_not_taken_for_a_reversed_sensor(tmp_path):
    keys = {"rig.sample_rate": 4800, "forcing.amplitude": 0.02, "stop.points": 2}
    (tmp_path / "my.toml").write_text(card_campaign(SoundCard, "audio://card", keys))
    chosen = foldtrack.load_campaign(tmp_path / "my.toml")
    own = {"rig.port": "", "rig.driver": f"{__file__}:Loudspeaker"}
    run = foldtrack.run(foldtrack.load_campaign(chosen, own), tmp_path / "run")
    assert run.summary["status"] == "finished", run.summary["reason"]
    ratio = run.branch["forcing_frequency"] / 50
    truth = 0.01 / abs(1 - ratio**2 + 0.06j * ratio)
    assert run.branch["response_amplitude"] == pytest.approx(truth, rel=0.02)
