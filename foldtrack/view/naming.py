"""What the legend calls each of several runs: what sets it apart, or else its folder."""

from collections import Counter
from collections.abc import Sequence

from foldtrack.logs.history import History
from foldtrack.results.tables import presentation, units_by_name


def _settings(history: History) -> dict[str, str]:
    """By name, what the run holds fixed and a curve's shape may depend on."""
    campaign = history.campaign
    units = units_by_name(campaign, history.units)
    own = campaign.continuation
    values = {"amplitude": campaign.forcing.amplitude, "frequency": campaign.forcing.frequency}
    varied = ("model", own.parameter, *history.leg.kind.frees)
    found = {
        name: f"{'forcing' if name == 'amplitude' else name.replace('_', ' ')} "
        + f"{value if isinstance(value, str) else format(value, '.6g')} {units.get(name, '')}"
        for name, value in {**campaign.plant, **values}.items()
        if name not in varied
    }
    if history.job == "branch" and not history.leg.law.acts:
        found["continuation.direction"] = f"stepped {own.direction}"
    return {name: text.strip() for name, text in found.items()}


def curve_names(histories: Sequence[History], folders: Sequence[str]) -> list[str]:
    settings = [*map(_settings, histories)]
    differing = set()
    for name in set().union(*settings):
        # A model may know a unit that a rig does not, which is no difference.
        *others, longest = sorted({f"{own[name]} " for own in settings if name in own}, key=len)
        if not all(map(longest.startswith, others)):
            differing.add(name)
    if any(history.survey for history in histories):  # a leg's folder does not tell its level
        differing.add("amplitude")
    if not differing:
        return list(folders)
    mixed = len({history.job for history in histories}) > 1
    names = []
    for history, own in zip(histories, settings, strict=True):
        parts = [text for name, text in own.items() if name in differing]
        computed = ["computed"] if mixed and history.job == "reference" else []
        names.append(", ".join(filter(None, [presentation(history).mark, *parts, *computed])))
    times = Counter(names)
    return [
        name if name and times[name] == 1 else ", ".join(filter(None, (name, folder)))
        for name, folder in zip(names, folders, strict=True)
    ]
