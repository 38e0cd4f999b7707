"""The damping of a mode whose shape changes with its amplitude.

The sensors read Σ R·η over the linear modes, where R are the modal test's residues. If a mode has
the residue d at the drive point, the shaker moves by Σ d·η, and the motion's energy goes by Σ d·η².
So the mass in ζ = F/(2·M·ω²·A) is

    M = Σ d·η² / (A·Σ d·η)

which is the linear mode's while no other takes part. A sensor at the drive point has residues of
one sign, so the first such sensor stands for it. Without one, the modes' sizes over all sensors do.
"""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Phasors
from foldtrack.methods.evidence import CLEAR
from foldtrack.methods.signals.envelope import phasors
from foldtrack.protocols.events import ModalTest, Point

# The share of the main mode that another is expected to reach, where the sensors leave that open.
_EXPECTED = 0.3


def _of_the_others(point: Point, test: ModalTest, main: int) -> Phasors:
    """What each sensor reads of the other modes' linear answer to the force."""
    (force, frequency, *_), poles = point.parameters, np.array([mode.pole for mode in test.modes])
    rate = 1j * math.tau * frequency
    fractions = 2j * poles.imag / ((rate - poles) * (rate - poles.conj()))
    fractions *= (rate / poles) ** test.order * (np.arange(len(poles)) != main)
    return np.asarray(force * fractions @ np.array([mode.weights for mode in test.modes]))


def with_its_shape(
    point: Point, test: ModalTest, main: int, alike: Sequence[tuple[int, int]]
) -> Point:
    """`alike` has the channels in the response's unit, by their place in the test and the point."""
    alike = [
        (row, at) for row, at in alike if point.channels and math.isfinite(point.channels[at][1])
    ]
    if not (alike and point.damping_ratio and point.damping_error and point.modal_mass):
        return point
    rows = [0, *(row for row, _ in alike)]
    turned = np.array([2 * (1j * abs(mode.pole)) ** (1 - test.order) for mode in test.modes])
    residues = (np.array([mode.weights for mode in test.modes]).T * turned).real[rows]
    sizes = np.array(test.modes[main].errors)[rows] * abs(turned[main] / residues[0, main])
    residues /= residues[0, main]
    series = [point.coefficients[:3], *(point.channels[place][:3] for _, place in alike)]
    seen = phasors(np.array(series))[:, 1] - _of_the_others(point, test, main)[rows]
    change = (seen / seen[0]).real - residues[:, main]
    errors = np.hypot(sizes, sizes[0] * residues[:, main])
    if point.channel_errors:
        errors[1:] = np.hypot(
            errors[1:], [point.channel_errors[p][1] / abs(seen[0]) for _, p in alike]
        )
    if not (abs(change) > CLEAR * errors).any():
        return point
    widths = _EXPECTED * np.linalg.norm(residues[:, main]) / np.linalg.norm(residues, axis=0)
    scaled = residues * widths / errors[:, None]
    solver = np.linalg.inv(scaled.T @ scaled + np.eye(len(widths)))
    shares = widths * (solver @ scaled.T @ (change / errors)) + np.eye(len(widths))[main]
    driven = next((abs(row) for row in residues if abs(np.sign(row).sum()) == len(row)), None)
    driven = (residues**2).sum(axis=0) if driven is None else driven
    factor = float(driven @ shares / (driven @ shares**2))
    # What the drive point's place decides is known only roughly.
    doubt = math.hypot(
        (factor * shares[main] - 1) / 2, widths[main] * math.sqrt(solver[main, main])
    )
    return replace(
        point,
        damping_ratio=point.damping_ratio * factor,
        damping_error=abs(factor) * math.hypot(point.damping_error, doubt * point.damping_ratio),
        modal_mass=point.modal_mass / factor,
    )
