"""From a corrector's solution to the point that is reported.

A solution's error is an ellipsoid, given as independent displacements of one standard error. The
bars of the results are its projections: across the branch, and on to the parameter.
"""

import math

import numpy as np

from foldtrack.methods.arrays import Array, length, rms
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.control.feedback import transfer
from foldtrack.methods.packing import unpack, vector
from foldtrack.methods.signals.channels import COEFFICIENTS
from foldtrack.methods.signals.envelope import phasors
from foldtrack.methods.signals.fourier import project, synthesise
from foldtrack.protocols.campaign import Control
from foldtrack.protocols.events import Point
from foldtrack.protocols.messages import Solution


def distance_error(solution: Solution) -> float:
    """The rms distance from the true branch, in scales."""
    return float(np.linalg.norm(solution.spread))


def parameter_error(solution: Solution, tangent: Array, split: int, index: int = 0) -> float | None:
    """The standard error of a parameter, against the true orbit of the nearest response.

    An error δ moves the nearest true orbit by (δ_r·t_r)/|t_r|² along the tangent t.
    """
    along = tangent[split:]
    if length(along) < 1e-9:
        return None  # the response says nothing about the parameter
    spread = np.array(solution.spread)
    return length(spread[:, index] - tangent[index] * (spread[:, split:] @ along) / (along @ along))


def response_amplitude(space: Space, solution: Solution) -> float:
    """That of the fundamental: as solved for, or else as measured."""
    coefficients = space.coefficients(np.array(solution.position))
    if len(coefficients) == 1 and solution.measurement:
        coefficients = tuple(project(unpack(solution.measurement.response), 1))
    return math.hypot(*coefficients[1:3])


def make_point(space: Space, solution: Solution, tangent: Array, number: int) -> Point:
    assert solution.measurement
    position, commands = np.array(solution.position), unpack(solution.measurement.commands)
    coefficients = space.coefficients(position)
    solved = synthesise(project(commands, len(coefficients) // 2), len(commands))
    error = parameter_error(solution, tangent, space.split)
    frequency_error = None
    if (index := space.free_frequency) and (
        own := parameter_error(solution, tangent, space.split, index)
    ):
        frequency_error = own * space.parameter_scales[index]
    digests = unpack(solution.measurement.digests).reshape(-1, COEFFICIENTS + 2)
    return Point(
        number=number,
        parameters=space.parameters(position),
        coefficients=coefficients,
        response_amplitude=response_amplitude(space, solution),
        parameter_error=None if error is None else error * space.parameter_scales[0],
        residual=solution.residual,
        measurements=solution.measurements,
        distance_error=distance_error(solution),
        held_parameter=space.parameters(np.array(solution.held))[space.slots[0]],
        control_rms=rms(commands),
        unsolved_rms=rms(commands - solved),
        response=solution.measurement.response,
        commands=solution.measurement.commands,
        spread=solution.spread,
        control_share=solution.control_share,
        seems_stable=solution.seems_stable,
        channels=tuple(vector(row[:COEFFICIENTS]) for row in digests),
        drive_amplitude=solution.drive_amplitude,
        distortion=solution.distortion,
        frequency_error=frequency_error,
        damping_ratio=solution.damping_ratio,
        damping_error=solution.damping_error,
        modal_mass=solution.modal_mass,
        modal_mass_error=solution.modal_mass_error,
        channel_errors=solution.channel_errors,
    )


def invasion(control: Control, space: Space, solution: Solution) -> float:
    """The rms error, in scales, that the command's mean and lowest harmonics stand for.

    Sensor noise fills the high harmonics of the command, so they are left out.
    """
    assert solution.measurement
    commands = unpack(solution.measurement.commands)
    highest = min(control.harmonics + 3, (len(commands) - 1) // 2)
    frequency = space.frequency(np.array(solution.position))
    omegas = math.tau * frequency * np.arange(highest + 1, dtype=np.float64)
    gains = abs(transfer(control, omegas, frequency * len(commands)))
    errors = abs(phasors(project(commands, highest))) / np.where(gains, gains, 1.0)
    return length(errors) / math.sqrt(2) / space.response_scale
