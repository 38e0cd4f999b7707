"""The figures of a run."""

from foldtrack.logs.history import History


def save_run_figures(history: History) -> None:
    """Write diagram.png, and folds.png and multipliers.png where the run has them."""
