"""The solutions that allowed for no slow state, and that one may yet turn out to have shifted."""

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from foldtrack.methods.arrays import Array, length

if TYPE_CHECKING:
    from foldtrack.methods.continuation.local_model.observations import Motions


class Unchecked:
    def __init__(self) -> None:
        # The period, the motion at its end, and the matrix that takes a command to the solution's
        # shift, in standard errors. A whole branch has fewer than are kept.
        self._solutions: deque[tuple[int, Motions, Array]] = deque(maxlen=200)
        self._doubted: int | None = None

    def add(self, period: int, motion: "Motions", shifts: Array) -> None:
        self._solutions.append((period, motion, shifts))

    def check(self, lag_of: Callable[["Motions"], complex] | None) -> None:
        """Doubt the first that is shifted by more than its error, by the command still to come."""
        self._doubted = None
        if lag_of is None:
            return
        for period, motion, shifts in self._solutions:
            lag = lag_of(motion)
            if length(shifts @ [lag.real, -lag.imag]) > 1:
                self._doubted = period
                return

    def withdraw(self) -> int | None:
        """The period of the one that is doubted. It is forgotten, with all since."""
        since, self._doubted = self._doubted, None
        while since is not None and self._solutions and self._solutions[-1][0] >= since:
            self._solutions.pop()
        return since
