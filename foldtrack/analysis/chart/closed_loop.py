"""The sampled control loop, linearised about an orbit of the uncontrolled model.

Both halves of the loop are lifted: a whole period of a signal is one vector, so that a periodic
system becomes a constant one, which takes a step each period.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from foldtrack.analysis.plant.model import NUDGE, differentiate
from foldtrack.analysis.solver.shooting import PARAMETER, ModelOrbit, Shooting
from foldtrack.methods.arrays import Array, complement
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.signals.fourier import basis, projector
from foldtrack.protocols.campaign import Campaign

# Periods of signal that suffice to set all of a law's state, and to read it. A delay needs two.
MEMORY = 3


@dataclass(frozen=True)
class Lifted:
    """next state = a·state + b·input,  output = c·state + d·input

    An input is a period of the loop's signal, and then settings that stay constant.
    """

    a: Array
    b: Array
    c: Array
    d: Array


def lift_law(campaign: Campaign) -> Lifted:
    """From the response and the reference's coefficients to the error u.

    This is read off the law itself: Ho and Kalman's smallest system with its impulse responses.
    """
    control, samples = campaign.control, campaign.rig.samples_per_period
    rest = np.zeros(samples)
    impulses = [(pulse, rest) for pulse in np.eye(samples)]
    impulses += [(rest, wave) for wave in basis(samples, control.harmonics).T]

    def answer(response: Array, reference: Array) -> list[float]:
        error = LAWS[control.law](control, samples).error
        signals = np.pad([response, reference], ((0, 0), (0, 2 * MEMORY * samples))).T.tolist()
        return [error(index % samples, y, r, True) for index, (y, r) in enumerate(signals)]

    direct, *later = np.split(np.array([answer(*pair) for pair in impulses]).T, 2 * MEMORY + 1)
    hankel, shifted = (
        np.block([later[row + lag : row + lag + MEMORY] for row in range(MEMORY)]) for lag in (0, 1)
    )
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    order = np.count_nonzero(values > max(1e-10 * values[0], 1e-14))
    left, roots, right = left[:, :order], np.sqrt(values[:order]), right[:order]
    return Lifted(
        a=left.T @ shifted @ right.T / np.outer(roots, roots),
        b=roots[:, None] * right[:, : len(impulses)],
        c=left[:samples] * roots,
        d=direct,
    )


def _sample_maps(shooting: Shooting, orbit: ModelOrbit) -> list[Array]:
    """At each sample: from the state, command and parameter to the next state and the response."""
    model, size = shooting.model, len(shooting.scales)
    steps = NUDGE * np.array([*shooting.scales, model.command_scale, 1.0])
    maps = []
    for state, segment in zip(shooting.states(orbit.position), shooting.segments, strict=True):
        for slot in range(*segment):

            def advance(inputs: Array, slot: int = slot) -> Array:
                shooting.set(inputs[-1])
                return np.concatenate(model.flow(inputs[:size], slot, [float(inputs[size])]))

            inputs = np.array([*state, 0.0, orbit.position[PARAMETER]])
            maps.append(differentiate(advance, inputs, steps))
            state = advance(inputs)[:size]
    return maps


def lift_plant(shooting: Shooting, orbit: ModelOrbit) -> Lifted:
    """From −gain·u and the scaled parameter to the response.

    This takes in the backward difference, the latency and the held command. So the state is the
    plant's, and then the inputs that are still needed.
    """
    campaign, size = shooting.model.campaign, len(shooting.scales)
    samples, kept = campaign.rig.samples_per_period, campaign.rig.latency + 1
    lead = campaign.control.derivative_time * orbit.parameters[1] * samples
    order = size + kept
    # Each quantity is a row, which says how it depends on the lifted state and input.
    rows = np.eye(order + samples + 1)
    state, signal, parameter = rows[:size], rows[size:-1], rows[-1]
    responses = []
    for slot, jacobian in enumerate(_sample_maps(shooting, orbit)):
        command = signal[slot + 1] + lead * (signal[slot + 1] - signal[slot])
        moved = jacobian @ np.vstack([state, command, parameter])
        state = moved[:size]
        responses.append(moved[size])
    a, b = np.hsplit(np.vstack([state, signal[-kept:]]), [order])
    c, d = np.hsplit(np.array(responses), [order])
    return Lifted(a, b, c, d)


def close_loop(plant: Lifted, law: Lifted, gain: float) -> Lifted:
    """From the scaled parameter and the reference's coefficients to the response."""
    samples, split = len(plant.c), len(plant.a)
    order = split + len(law.a)
    rows = np.eye(order + plant.b.shape[1] + law.b.shape[1] - 2 * samples)
    plant_state, law_state, parameter, reference = np.split(rows, [split, order, order + 1])
    # The drive is −gain·u: one part that is known at the period's start, and one from the response.
    known = -gain * (law.c @ law_state + law.d[:, samples:] @ reference)
    through = -gain * law.d[:, :samples]
    response = solve_triangular(
        np.eye(samples) - plant.d[:, :samples] @ through,
        plant.c @ plant_state + plant.d @ np.vstack([known, parameter]),
        lower=True,
        check_finite=False,
    )
    drive = known + through @ response
    following = [
        plant.a @ plant_state + plant.b @ np.vstack([drive, parameter]),
        law.a @ law_state + law.b @ np.vstack([response, reference]),
    ]
    a, b = np.hsplit(np.vstack(following), [order])
    c, d = np.hsplit(response, [order])
    return Lifted(a, b, c, d)


def dominant_multiplier(loop: Lifted) -> float:
    """The largest modulus among the Floquet multipliers."""
    return float(np.max(np.abs(np.linalg.eigvals(loop.a))))


def newton_jacobian(loop: Lifted, response_scale: float) -> Array:
    """J of the residual (tangent·(x − x_old) − step, M(p, r) − r), in scales."""
    settled = loop.d + loop.c @ np.linalg.solve(np.eye(len(loop.a)) - loop.a, loop.b)
    unknowns = settled.shape[1] - 1
    slopes = projector(len(settled), unknowns // 2) @ settled
    slopes[:, 0] /= response_scale
    slopes[:, 1:] -= np.eye(unknowns)
    return np.vstack([complement(slopes).T, slopes])
