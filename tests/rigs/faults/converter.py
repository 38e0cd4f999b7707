from foldtrack import Plant


class Converted(Plant):
    """A buckled beam, read by a quiet converter over ±2. Its folds lie at a load of ±0.38490."""

    load = -1.0
    bits = 12.0

    def initial_state(self):
        return (-1.3247, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, v = state
        return (v, self.load + command + x - x**3 - 0.5 * v + disturbance)

    def output(self, state):
        step = 4 / (2**self.bits - 1)  # no whole number of counts
        return round(state[0] / step) * step
