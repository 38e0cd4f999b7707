"""A driver for a controller that takes setpoints. Replace `Controller` by your device's library.

python examples/setpoint_controller.py          runs the conformance test
foldtrack run examples/setpoint_controller.toml
"""

from pathlib import Path

from stand_ins import Controller

from foldtrack import load_campaign
from foldtrack.rig import SetpointController, check_conformance


class MyController(SetpointController):
    harmonics = 7

    def open(self):
        self.device = Controller(self.campaign.rig.sample_rate, paced=not self.lockstep)
        return self.device.rate

    def write(self, setpoint):
        mean, *pairs = setpoint.reference
        self.device.set(
            amplitude=setpoint.amplitude,
            frequency=setpoint.frequency,
            mean=mean,
            cosines=pairs[0::2],
            sines=pairs[1::2],
            kp=setpoint.gain,
            kd=setpoint.derivative_gain,
            tau=setpoint.filter_time,
            bias=setpoint.offset,
            clamp=setpoint.limit,
            tag=setpoint.number,  # which the device sends back with each sample
            enabled=True,
        )

    def read(self):
        data = self.device.stream()
        ours = {"phase": "phase", "response": "x", "command": "pd", "setpoint": "tag"}
        return {"force": data["force"], **{name: data[own] for name, own in ours.items()}}

    def off(self):
        self.device.set(enabled=False)


if __name__ == "__main__":
    check_conformance(load_campaign(Path(__file__).with_suffix(".toml")))
    print("MyController conforms.")
