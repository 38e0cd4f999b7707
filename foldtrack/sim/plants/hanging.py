from collections.abc import Mapping
from typing import Any, ClassVar

from foldtrack.sim.plants.pendulum import Pendulum


class HangingPendulum(Pendulum):
    """The pendulum where it hangs or swings. The rotation's controller and spin-up do not suit."""

    defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "forcing": {"amplitude": 0.002, "frequency": 1.8},
        "noise": {"sensor": 0.002},
    }
