from foldtrack.methods.control.laws.base import Law
from foldtrack.protocols.campaign import Control


class FourierReference(Law):
    """Plain PD about a Fourier series: u = φ − r. Harmonics above N stay in the command."""

    steerable = True
    on_devices = True
    chosen_for = "equilibrium"  # which has no harmonics for a delay to learn

    @classmethod
    def learning(cls, control: Control) -> float:
        return 0.0

    def error(self, slot: int, response: float, reference: float, engaged: bool) -> float:
        return response - reference
