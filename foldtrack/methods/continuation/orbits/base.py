"""What a kind of orbit must say.

The control vanishes on a family of orbits with one dimension for each parameter that may vary. A
branch varies one. A kind of orbit may free more of the forcing's, and then names as many quantities
that keep the value which they have at the start. So the orbits still form a curve.
"""

import cmath
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

from foldtrack.methods.arrays import Phasors


class OrbitKind:
    #: The parameters of the forcing that the run solves for, beside the one that it continues.
    frees: ClassVar[tuple[Literal["amplitude", "frequency"], ...]] = ()
    #: Whether the stability changes where the continued parameter turns, though some are freed.
    folds: ClassVar[bool] = False
    #: Whether the orbits are at phase resonance, so that each has a damping ratio.
    resonant: ClassVar[bool] = False

    def invariants(self, parameters: Mapping[str, float], harmonics: Phasors) -> Sequence[float]:
        """One smooth function of the orbit for each parameter in `frees`, in any units.

        `parameters` holds the amplitude, the frequency in Hz, and any continued constant.
        `harmonics[k]` is the response's complex amplitude of exp(i·k·ωt), where the forcing is
        cos ωt. The first is the mean. All are in the rig's own units.
        """
        return ()


class PhaseHeld(OrbitKind):
    """Solves for the frequency at which the fundamental keeps the phase that it starts with."""

    frees = ("frequency",)

    def __init__(self) -> None:
        self._start: complex = 0.0

    def invariants(self, parameters: Mapping[str, float], harmonics: Phasors) -> Sequence[float]:
        # Against the first orbit that it is shown, so that the angle never comes near ±π.
        self._start = self._start or complex(harmonics[1])
        return [cmath.phase(harmonics[1] / self._start)]
