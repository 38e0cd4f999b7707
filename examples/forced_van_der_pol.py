"""A plant with a torus bifurcation: `foldtrack run examples/forced_van_der_pol.toml`."""

from math import cos

from foldtrack import Plant


class VanDerPol(Plant):
    """x'' + (saturation·x² − excitation)·x' + x = amplitude·cos ωt + command

    Near resonance the forcing quenches the oscillator's own motion. Further off it cannot, and the
    forced orbit sheds a torus.
    """

    excitation = 0.2
    saturation = 0.2

    def initial_state(self):
        return (0.0, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, v = state
        force = self.amplitude * cos(phase) + command + disturbance
        return (v, force - x - (self.saturation * x * x - self.excitation) * v)
