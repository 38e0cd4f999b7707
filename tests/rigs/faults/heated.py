from itertools import pairwise

from foldtrack import Plant


class Heated(Plant):
    """A buckled beam whose load lags behind its setting. Its folds lie at a load of ±0.38490."""

    load = -1.0
    lag = 5.0
    calibration = 1.0  # the load that a setting of 1 comes to

    def initial_state(self):
        return (-1.3247, 0.0, -1.0)

    def derivative(self, state, phase, command, disturbance):
        x, v, load = state
        heating = (self.calibration * self.load - load) / self.lag
        return (v, load + command + x - x**3 - 0.5 * v + disturbance, heating)

    def channels(self, state):
        return {"load": state[2]}


class Piped(Heated):
    """The heat comes through five lags in a row, so nothing seems to happen at first."""

    lag = 10.0

    def initial_state(self):
        return (*super().initial_state(), -1.0, -1.0, -1.0, -1.0)

    def derivative(self, state, phase, command, disturbance):
        stages = (*state[2:], self.load)
        flows = [(before - own) / self.lag for own, before in pairwise(stages)]
        return (*super().derivative(state[:3], phase, command, disturbance)[:2], *flows)
