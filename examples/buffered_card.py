"""A driver for a buffered data acquisition card. Replace `Card` by your card's library.

python examples/buffered_card.py          runs the conformance test
foldtrack run examples/buffered_card.toml
"""

from pathlib import Path

from stand_ins import Card

from foldtrack import load_campaign
from foldtrack.rig import BufferedCard, LinkLost, check_conformance


class MyCard(BufferedCard):
    def open(self):
        # Let the outputs and inputs share one clock, and forbid the card to repeat old outputs.
        self.card = Card(self.campaign.rig.sample_rate, paced=not self.lockstep)
        return self.card.rate

    def exchange(self, outputs):
        try:
            self.card.write(outputs.forcing + outputs.command)  # one shaker takes both
        except Card.Underrun:
            raise LinkLost("the card ran out of outputs; raise rig.latency") from None
        if outputs.first == 0:
            self.card.start()
        laser, force = self.card.read(self.campaign.rig.block)
        return {"response": laser, "force": force}

    def off(self):
        self.card.stop()
        self.card.set_output(0.0)  # a stopped output keeps its last value


if __name__ == "__main__":
    check_conformance(load_campaign(Path(__file__).with_suffix(".toml")))
    print("MyCard conforms.")
