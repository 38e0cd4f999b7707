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
