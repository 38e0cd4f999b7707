"""From a campaign to its hardware."""

from foldtrack.hardware.driver import CheckedDriver
from foldtrack.hardware.serial.rig import SerialRig
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import FoldtrackError, InputError
from foldtrack.protocols.rig import Rig
from foldtrack.user_code import load_class

_METHODS = [name for name in vars(Rig) if not name.startswith("_")]


def hardware_rig(campaign: Campaign) -> Rig:
    """The rig, not yet opened."""
    if not campaign.rig.driver:
        return SerialRig(campaign)
    driver = load_class(campaign.rig.driver, "rig.driver")
    # A subclass of Rig inherits methods that do nothing, which must not pass for a `disarm`.
    missing = [name for name in _METHODS if getattr(driver, name, None) in (None, vars(Rig)[name])]
    if missing:
        raise InputError(
            f"rig.driver: {driver.__name__} lacks {', '.join(missing)}; "
            "give it every method of foldtrack.rig.Rig"
        )
    try:
        return CheckedDriver(campaign, driver(campaign))
    except FoldtrackError:
        raise
    except Exception as error:
        raise InputError(
            f"rig.driver: {driver.__name__}(campaign) failed: {type(error).__name__}: {error}"
        ) from error
