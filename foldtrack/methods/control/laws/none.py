from foldtrack.methods.control.laws.base import Law


class NoControl(Law):
    """The vary-and-wait sweep: u = 0."""

    steerable = False
    acts = False
    on_devices = True

    def error(self, slot: int, response: float, reference: float, engaged: bool) -> float:
        return 0.0
