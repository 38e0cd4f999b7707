from foldtrack.methods.control.laws.base import Law


class FourierReference(Law):
    """Plain PD about a Fourier series: u = φ − r. Harmonics above N stay in the command."""

    steerable = True
    on_devices = True
    chosen_for = "equilibrium"  # which has no harmonics for a delay to learn

    def error(self, slot: int, response: float, reference: float, engaged: bool) -> float:
        return response - reference
