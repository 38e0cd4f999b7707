"""The kernel of a rig's equation: its symmetries, and the rigs that it can and cannot express."""

import math
from dataclasses import replace

import numpy as np
import pytest

from foldtrack.methods.continuation.local_model.observations import Motions
from foldtrack.methods.continuation.local_model.terms import Equation


def equation(harmonic=1, highest=1, selective=False, measured=False, forced=1):
    return Equation(harmonic, highest, selective=selective, measured=measured, forced=forced)


def motions(highest=1, count=12, seed=0):
    random = np.random.default_rng(seed)
    envelopes = random.normal(0, 0.4, (count, 3, highest + 1, 2)) @ [1, 1j]
    envelopes[..., 0] = envelopes[..., 0].real
    left = random.normal(0, 0.1, (count, 2)) @ [1, 1j]
    return Motions(
        random.normal(0, 0.3, (count, 1)),
        random.uniform(1, 2, count),
        envelopes,
        left,
        np.ones(count),
        0 * envelopes[:, 0],
        np.zeros((count, 0)),
    )


def shifted(motions, angle):
    """In time, by this angle of the fundamental. The push W is in the orbit's own frame."""
    turns = np.exp(1j * angle * np.arange(motions.envelopes.shape[-1]))
    return replace(motions, envelopes=motions.envelopes * turns)


def variances(equation, chosen=lambda term: True):
    return np.array([term.variance * chosen(term) for term in equation.terms])


def kernel(equation, one, other, chosen=lambda term: True):
    described = map(equation.describe, (one, other))
    return equation.kernel(*described, variances(equation, chosen))


def without_forcing(term):
    return term.factor not in ("forcing", "parametric", "counter-rotating", "one")


KINDS = {
    "an equilibrium": {"harmonic": 0, "highest": 0},
    "a mean": {"harmonic": 0},
    "a fundamental": {},
    "a third harmonic": {"harmonic": 3, "highest": 3},
    "a fundamental of three": {"highest": 3},
    "a steered harmonic": {"harmonic": 3, "highest": 3, "selective": True},
    "a following harmonic": {"highest": 3, "selective": True},
    "a measured forcing": {"measured": True},
    "a cycle": {"forced": 0},
    "a subharmonic": {"forced": 3},
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_kernel_is_a_covariance_and_the_sum_of_its_parts(kind):
    own, data = equation(**KINDS[kind]), motions(KINDS[kind].get("highest", 1), count=40)
    whole, parts = kernel(own, data, data), own.parts(own.describe(data))
    for matrix in (whole, *parts):
        assert np.allclose(matrix, matrix.conj().T)
        assert np.linalg.eigvalsh(matrix).min() > -1e-9
    assert np.allclose(whole, np.tensordot(variances(own), parts, 1))
    assert np.allclose(kernel(own, data[:5], data[5:]), whole[:5, 5:])


@pytest.mark.parametrize("harmonic", range(4))
def test_a_shift_of_time_turns_each_harmonics_effort_with_it(harmonic):
    def unforced(term):
        return without_forcing(term) and term.phase_length == math.inf

    own, one, other = equation(harmonic, 3), motions(3), motions(3, seed=1)
    before, after = (kernel(own, each, other, unforced) for each in (one, shifted(one, 0.7)))
    assert np.allclose(after, np.exp(0.7j * harmonic) * before)


@pytest.mark.parametrize("forced", [2, 3])
def test_a_subharmonic_may_be_shifted_by_a_period_of_the_forcing_but_not_by_less(forced):
    own, data = equation(forced=forced), motions()

    def symmetric(angle):
        before, after = (
            kernel(own, each, data, lambda term: term.factor != "one")
            for each in (data, shifted(data, angle))
        )
        return np.allclose(after, np.exp(1j * angle) * before)

    assert symmetric(math.tau / forced)
    assert not symmetric(math.tau / forced / 2)


@pytest.mark.parametrize(
    ("rig", "enters"), [({}, True), ({"measured": True}, False), ({"forced": 0}, False)]
)
def test_the_forcing_enters_unless_it_is_measured_or_there_is_none(rig, enters):
    own, data = equation(**rig), motions()
    stronger = replace(data, forcing=2 * data.forcing)
    assert np.allclose(kernel(own, stronger, data), kernel(own, data, data)) != enters


@pytest.mark.parametrize(
    ("forced", "factor", "truth"),
    [
        (1, "stiffness", lambda x, force: x[0]),
        (1, "rate", lambda x, force: x[1]),
        (1, "acceleration", lambda x, force: x[2]),
        (1, "forcing", lambda x, force: force),
        (1, "parametric", lambda x, force: force * x[0].conj()),
        (3, "forcing", lambda x, force: force * x[0].conj() ** 2),
        (3, "counter-rotating", lambda x, force: force * x[0] ** 4),
    ],
)
def test_at_one_place_each_term_is_a_constant_times_its_factor(forced, factor, truth):
    own, data = equation(forced=forced), motions()
    data.parameters[:], data.envelopes[:, 0, 0] = 0.3, 0.1
    data.envelopes[:, 0, 1] *= 0.8 / abs(data.envelopes[:, 0, 1])
    found = kernel(own, data, data, lambda term: term.factor == factor)
    values = truth(data.envelopes[..., 1].T, data.forcing)
    assert np.allclose(found / found[0, 0], np.outer(values, values.conj()) / abs(values[0]) ** 2)


def test_a_coefficient_is_forgotten_as_a_gaussian_of_the_parameter_and_the_size():
    own, sizes = equation(), np.array([1.0, 1.2])
    envelopes = np.zeros((2, 3, 2), complex)
    envelopes[:, 0, 1] = sizes
    data = Motions(
        np.array([[0.0], [0.1]]),
        np.ones(2),
        envelopes,
        np.zeros(2, complex),
        np.ones(2),
        0 * envelopes[:, 0],
        np.zeros((2, 0)),
    )
    for term, part in zip(own.terms, own.parts(own.describe(data)), strict=True):
        if term.factor == "stiffness":
            apart = math.hypot(0.1 / term.parameter_length, 0.2 / term.size_length)
            assert part[0, 1] == pytest.approx(sizes.prod() * math.exp(-(apart**2) / 2))


def test_under_a_selective_law_only_the_steered_harmonic_counts():
    data, other = motions(3), motions(3)
    other.envelopes[..., :3] = motions(3, seed=1).envelopes[..., :3]
    for harmonic in range(4):
        own = equation(harmonic, 3, selective=True)
        assert own.steered == (harmonic == 3)
        assert np.allclose(kernel(own, other, other), kernel(own, data, data))


def test_duffings_equation_is_learnt_from_motions_at_any_phase():
    def effort(data):
        value, rate, _ = data.envelopes[..., 1].T
        stiffness = 0.1j - data.parameters[:, 0] + 0.5 * abs(value) ** 2
        return stiffness * value + 0.3j * rate - 0.2 * data.forcing

    own, known, new = equation(), motions(count=150), motions(seed=1)
    known.envelopes[..., 0] = new.envelopes[..., 0] = 0.0
    weights = np.linalg.solve(kernel(own, known, known), effort(known))
    assert abs(kernel(own, new, known) @ weights - effort(new)).max() < 0.02
