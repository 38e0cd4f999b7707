"""What a run has found, in the few words that a table or a terminal has room for."""

from collections.abc import Sequence

from foldtrack.logs.history import History


def short_name(parameter: str) -> str:
    """Both the forcing and the response have an amplitude, so neither goes by that word."""
    return "forcing" if parameter == "amplitude" else parameter


def _span(values: Sequence[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max)))


def backbone_ranges(history: History) -> str:
    """Empty unless the run has points of a backbone."""
    if not history.leg.kind.resonant or not history.points:
        return ""
    frequencies = [point.parameters[1] for point in history.points]
    ratios = [100 * p.damping_ratio for p in history.points if p.damping_ratio is not None]
    damping = f", damping {_span(ratios, '.3g')}%" if ratios else ""
    return f"frequency {_span(frequencies, '.5g')} Hz{damping}"
