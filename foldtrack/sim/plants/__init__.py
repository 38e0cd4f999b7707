"""The plants that ship, and finding the one that a campaign names.

A new one is a file here and a line in `PLANTS`. Those with one degree of freedom build on
`oscillator`.
"""

from collections.abc import Mapping

from foldtrack.protocols.campaign import Campaign, is_hardware
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.plant import set_parameters
from foldtrack.sim.plant import Plant
from foldtrack.sim.plants.beam import Beam
from foldtrack.sim.plants.duffing import Duffing
from foldtrack.sim.plants.hanging import HangingPendulum
from foldtrack.sim.plants.modal import Modal
from foldtrack.sim.plants.panel import Panel
from foldtrack.sim.plants.pendulum import Pendulum
from foldtrack.sim.plants.pivot import PivotPendulum
from foldtrack.sim.plants.shaker import Shaker
from foldtrack.sim.plants.wing import Wing
from foldtrack.user_code import load_class


class Unmodelled(Plant):
    """Stands for hardware of which there is no model."""


# By `plant.model`, and then by `plant.actuation`, where a plant has that constant.
PLANTS: dict[str, dict[str, type[Plant]]] = {
    "pendulum": {"torque": Pendulum, "pivot": PivotPendulum},
    "hanging": {"torque": HangingPendulum},
    "duffing": {"": Duffing},
    "beam": {"": Beam},
    "shaker": {"": Shaker},
    "panel": {"": Panel},
    "wing": {"": Wing},
    "modal": {"": Modal},
    "none": {"": Unmodelled},
}


def plant_class(table: Mapping[str, object]) -> type[Plant]:
    """The class that a `[plant]` table names. This runs the file of a user's own plant."""
    model = str(table["model"])
    if ":" in model:
        found = load_class(model, "plant.model")
        if not issubclass(found, Plant):
            raise InputError(f"plant.model: {found.__name__} must subclass foldtrack.Plant")
        return found
    if model not in PLANTS:
        raise InputError(
            f'plant.model is "{model}"; use {", ".join(PLANTS)}, or your own as "file.py:Class"'
        )
    variants = PLANTS[model]
    actuation = str(table.get("actuation", "")).lower()
    if actuation and "" not in variants and actuation not in variants:
        raise InputError(f'plant.actuation is "{actuation}"; use {" or ".join(variants)}')
    return variants.get(actuation, next(iter(variants.values())))


def build_plant(campaign: Campaign) -> Plant:
    model = plant_class(campaign.plant)
    if model is Unmodelled:
        raise InputError('plant.model is "none", so there is nothing to simulate; name a model')
    return prepared(model, campaign)


def prepared(model: type[Plant], campaign: Campaign) -> Plant:
    """With the campaign's constants, and the forcing of the start."""
    plant = model()
    if isinstance(plant, Modal):
        plant.take(campaign)
    forcing = {"amplitude": campaign.forcing.amplitude, "frequency": campaign.forcing.frequency}
    set_parameters(plant, {**campaign.plant, **forcing})
    return plant


def starts_abruptly(campaign: Campaign) -> bool:
    """Whether the forcing comes on without a ramp.

    A plant that begins in motion may do so to reach a certain orbit, which a ramp would miss.
    """
    left_to_itself = not (is_hardware(campaign) or campaign.start.spin_up)
    return not campaign.start.ramp or (
        left_to_itself and any(build_plant(campaign).initial_state())
    )
