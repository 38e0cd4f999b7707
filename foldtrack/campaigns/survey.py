"""What a campaign with [survey] leaves to the survey, and what it must give."""

from collections.abc import Iterator, Mapping
from typing import Any

from foldtrack.campaigns.schema import dotted_values
from foldtrack.campaigns.values import shown
from foldtrack.hardware.fixed_rate.grid import FEWEST_SLOTS
from foldtrack.methods.legs.survey import WINDOWS
from foldtrack.protocols.campaign import Campaign, Forcing
from foldtrack.protocols.errors import InputError

#: The tables in which a plant's defaults describe one branch, and so suit no survey.
OF_A_BRANCH = ("forcing", "control", "start", "continuation", "stop", "stability", "folds")
#: Follows the name of a command or an option.
ONE_BRANCH = "is for one branch, and this is a survey; use the campaign.toml or the folder of a leg"
# The keys that a survey sets for each leg, or has no use for.
_ITS_OWN = (
    *(f"continuation.{key}" for key in ("parameter", "orbits", "direction", "period_multiple")),
    *(f"continuation.{key}" for key in ("modal_mass", "passes", "parameter_scale", "increment")),
    *(f"stop.{key}" for key in ("mean", "parameter", "response_amplitude", "folds", "points")),
    *("folds.parameter", "limits.parameter", "rig.winding", "start.spin_up"),
)
# The probe has most of its power below this harmonic of the frequency that times the samples.
_HARMONICS = 2
# The most by which the top of a band may exceed its bottom, which sets the length of the record.
_WIDEST = 200
_MOST_LEVELS = 50


def resting_forcing(tables: Mapping[str, Any]) -> dict[str, float]:
    """That of the broadband test, in which the forcing is off and only times the samples."""
    if "band" not in tables["survey"]:
        given = next(key for key, value in tables["survey"].items() if value)
        raise InputError(f"survey.{given} needs survey.band; set that to [low, high] in Hz")
    low, high = tables["survey"]["band"]
    least = (tables.get("limits", {}).get("amplitude") or (0.0,))[0]
    return {"amplitude": max(least, 0.0), "frequency": max(low, high / _HARMONICS, 1e-6)}


def survey_complaints(campaign: Campaign) -> Iterator[str]:
    survey, limits, rig = campaign.survey, campaign.limits, campaign.rig
    if not survey.band:
        return
    (low, high), band = survey.band, f"survey.band is {shown(survey.band)}"
    if not 0 < high / _WIDEST <= low or high < WINDOWS[0] * low:
        yield f"{band}; its top must be from {WINDOWS[0]:g} to {_WIDEST} times its bottom"
    if limits.frequency and not limits.frequency[0] <= low < high <= limits.frequency[1]:
        yield f"{band}, which reaches beyond limits.frequency; change one of them"
    for key in ("levels", "modes"):
        if (values := getattr(survey, key)) and not survey.response_amplitude:
            yield f"survey.{key} needs survey.response_amplitude, as the backbones come first"
        if len(set(values)) < len(values) or len(values) > _MOST_LEVELS:
            yield f"survey.{key} is {shown(values)}; give up to {_MOST_LEVELS}, each only once"
    most = (limits.amplitude or (0.0, None))[1]
    if most and not campaign.forcing.measured_by and max(survey.levels, default=0.0) > most:
        yield "survey.levels reaches beyond limits.amplitude; change one of them"
    if not (limits.response or survey.response_amplitude):
        yield "limits.response is missing, and the test sizes its probe by it; give the safe range"
    if rig.samples_per_period < FEWEST_SLOTS:
        yield f"rig.samples_per_period must be {FEWEST_SLOTS} or more for a survey"
    top = high * WINDOWS[0] * FEWEST_SLOTS
    if survey.response_amplitude and rig.sample_rate and rig.sample_rate < top:
        yield (
            f"rig.sample_rate is {rig.sample_rate:g} Hz, and a mode at the top of survey.band "
            f"needs {top:.5g} Hz; raise the rate or narrow the band"
        )
    given = dotted_values(campaign)
    usual = dotted_values(Campaign(forcing=Forcing(amplitude=0.0, frequency=1.0), plant={}))
    for key in _ITS_OWN:
        if given[key] != usual[key]:
            yield f"{key} is for a single branch, and this is a survey; remove one of them"
