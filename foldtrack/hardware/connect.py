"""From a campaign to its hardware."""

from foldtrack.hardware.acquisition import with_channels
from foldtrack.hardware.cards import card_at
from foldtrack.hardware.driver import CheckedDriver
from foldtrack.hardware.fixed_rate.drivers import BufferedCard, Driver, SetpointController
from foldtrack.hardware.fixed_rate.rig import FixedRateRig
from foldtrack.hardware.helic.driver import HelicDriver
from foldtrack.hardware.serial.rig import SerialRig
from foldtrack.protocols.campaign import Campaign, has_fixed_rate, is_helic
from foldtrack.protocols.errors import FoldtrackError, InputError
from foldtrack.protocols.rig import Rig
from foldtrack.user_code import load_class

_METHODS = [name for name in vars(Rig) if not name.startswith("_")]


def hardware_rig(campaign: Campaign) -> Rig:
    """The rig, not yet opened."""
    if is_helic(campaign):
        return FixedRateRig(campaign, HelicDriver(campaign))
    if card := card_at(campaign.rig.port):
        return FixedRateRig(campaign, card(campaign))
    if not campaign.rig.driver:
        return with_channels(campaign, SerialRig(campaign))
    kind = load_class(campaign.rig.driver, "rig.driver")
    if complaint := _misfit(campaign, kind):
        raise InputError(f"rig.driver: {kind.__name__} {complaint}")
    try:
        driver = kind(campaign)
    except FoldtrackError:
        raise
    except Exception as error:
        raise InputError(
            f"rig.driver: {kind.__name__}(campaign) failed: {type(error).__name__}: {error}"
        ) from error
    if isinstance(driver, Driver):
        return FixedRateRig(campaign, driver)
    return with_channels(campaign, CheckedDriver(campaign, driver))


def _misfit(campaign: Campaign, kind: type) -> str:
    """Why this class cannot drive this campaign; empty if it can."""
    if not issubclass(kind, BufferedCard | SetpointController):
        # A subclass of Rig inherits methods that do nothing, which must not pass for a `disarm`.
        missing = [
            name for name in _METHODS if getattr(kind, name, None) in (None, vars(Rig)[name])
        ]
        if missing:
            return (
                f"lacks {', '.join(missing)}; give it every method of foldtrack.rig.Rig, or make "
                "it a BufferedCard or a SetpointController"
            )
        return "is a Rig, with a locked clock; unset rig.sample_rate" * has_fixed_rate(campaign)
    loop = "host" if issubclass(kind, BufferedCard) else "device"
    if kind.__abstractmethods__:
        return f"lacks {', '.join(sorted(kind.__abstractmethods__))}"
    if not campaign.rig.sample_rate:
        return "samples at a fixed rate; give it in rig.sample_rate"
    return f'closes the loop in the {loop}; set rig.loop = "{loop}"' * (campaign.rig.loop != loop)
