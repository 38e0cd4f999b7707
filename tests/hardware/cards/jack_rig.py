"""A JACK server with no hardware, whose client "plant" is a sound card wired to a `Spring`.

Its output 1 goes to the shaker, at 10 V for a full scale. Its inputs 1 and 2 have the force and the
laser, at 0.1 full scales for a N or a mm.
"""

import signal
import subprocess
import time

import numpy as np

from tests import support
from tests.hardware.cards.spring import Spring

RATE, PERIOD = 8000, 512


class JackRig:
    def __init__(self, name):
        self.name, self.spring, self._client = name, Spring(RATE), None
        #: Seconds for which the plant's next turn holds the server up.
        self.stall = 0.0
        #: Whether anything has come from the output that no campaign names.
        self.stray = False
        words = f"jackd --name {self.name} --sync --timeout 2000 -d dummy -r {RATE} -p {PERIOD}"
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._server = subprocess.Popen(words.split(), **quiet)
        try:
            support.until(self._connect)
        except BaseException:
            self.stop()
            raise

    def _connect(self):
        import jack

        assert self._server.poll() is None, "jackd has ended"
        try:
            client = self._client = jack.Client("plant", no_start_server=True, servername=self.name)
        except jack.JackOpenError:
            return False
        self._ins = [client.inports.register(f"in_{number}") for number in (1, 2)]
        self._outs = [client.outports.register(f"out_{number}") for number in (1, 2)]
        client.set_process_callback(self._turn)
        client.activate()
        return True

    def _turn(self, _):
        volts = 10 * self._ins[0].get_array().astype(float)
        self.stray |= bool(self._ins[1].get_array().any())
        laser, force = np.clip(0.1 * np.array([*map(self.spring.step, volts.tolist())]).T, -1, 1)
        self._outs[0].get_array()[:], self._outs[1].get_array()[:] = force, laser
        stall, self.stall = self.stall, 0.0
        if stall:
            time.sleep(stall)

    def freeze(self, seconds):
        """No samples come or go, as from a card whose cable is out."""
        self._server.send_signal(signal.SIGSTOP)
        try:
            time.sleep(seconds)
        finally:
            self._server.send_signal(signal.SIGCONT)

    def stop(self):
        if self._client:
            self._client.deactivate()
            self._client.close()
        self._server.terminate()
        self._server.wait(30)
