"""The form of the rig's equation, as far as any rig must have it.

Whatever the feedback does, the effort that a motion takes is the rig's own affair. For the
fundamental X, with the forcing's amplitude F, it is

    effort = Z·X + c·F + d·F·conj(X) + m·X' + m₂·X'' + n·E' + w·W + b·S + anything else

A rig does not care about the origin of time, so the coefficients depend on the parameters and on
the size of the response, but not on its phase. Z is the dynamic stiffness, c the forcing's path, d
a parametric forcing, and m the inertia of the envelope, which turns a transient into a
measurement. A change of the frequency is only a turning of the envelope, so m is also the slope of
Z against that. It is so known even where weak feedback keeps all records on the branch. Other modes
pass the effort E on at once, which adds a term in E'. W is the push of the harmonics that are not
solved for, and S that of any of the `slow_states`.

On an orbit of k forcing periods, time may be shifted by any of them. So there the forcing enters as
F·conj(X)^(k − 1) and F·X^(k + 1). On a self-excited rig it does not enter at all.

Each coefficient is a sum of Gaussian processes of several lengths, and the data choose their
variances. Where command and forcing share an actuator, c comes out constant, and then every
measurement gives Z however far it is from the branch. Where they do not, c is one more function.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.continuation.local_model.observations import Motions

_ANY = np.inf
#: The prior's weight for a variance that the data choose, and for one that is known.
OPEN, KNOWN = 0.15, 1e3
#: The harmonics up to this one may act on any other. Higher ones are small, and are held by their
#: inertia, so they count only for their neighbours. The cost then grows in proportion to them.
LOW_HARMONICS = 5


class Term(NamedTuple):
    """A factor times a Gaussian process. Lengths are in scales."""

    factor: str
    variance: float  # the most that is expected
    parameter_length: float = _ANY
    size_length: float = _ANY
    phase_length: float = _ANY
    weight: float = OPEN
    # Whether the variance counts in that of the forcing. On a lightly damped rig the forcing is a
    # small part of the effort, and what may be said against its simplest form is smaller still.
    relative: bool = False


# The lengths of a coefficient's terms fall by about three each, from the whole diagram to a step,
# so that some term suits any rig. The variances are only starts, from which the data move them.
_STEERED = (
    Term("stiffness", 100.0, 4.0, 4.0),
    Term("stiffness", 1.0, 1.0),
    Term("stiffness", 1.0, _ANY, 1.0),
    Term("stiffness", 0.1, _ANY, 0.3),
    Term("stiffness", 0.01, _ANY, 0.1),
    Term("stiffness", 0.1, 0.5, 0.5),
    Term("stiffness", 0.01, 0.15, 0.15),
    # Where all smoothness fails, a point rests on its own record alone.
    Term("one", 1e-5, 0.04, 0.04, 0.04, relative=True),
    Term("inertia", 10.0, 4.0, 4.0),
    Term("rate", 0.1, 0.7, 0.7),
    Term("acceleration", 10.0, 4.0, 4.0),
    Term("remainder", 1.0, 3.0, 3.0, weight=KNOWN),
)
_OSCILLATING = (
    Term("one", 0.003, 1.0, 1.0, 1.0, relative=True),
    Term("coupled rates", 0.1, 3.0, 3.0),
    Term("pushing", 0.3, 4.0, 4.0),
)
_SLOW = Term("slow", 10.0, 4.0, 4.0)
_CORNER = Term("stiffness", 1e-3, _ANY, 0.03, weight=OPEN / 5)  # where the motion meets a stop
_FORCED = (Term("forcing", 10.0, 2.0, 2.0),)
_FORCED_DIRECTLY = (
    Term("forcing", 10.0),
    Term("forcing", 0.03, 2.0, 2.0, relative=True),
    Term("parametric", 0.01, 2.0, 2.0, relative=True),
)
# A Gaussian process falls back towards 0 beyond its data, and so lags behind a stiffness that keeps
# rising. A structure's own is known well enough for that to show, so its first term is spelt out.
_SPRING = (Term("cubic", 1.0),)
# Self-excitation couples two modes, and the one that is not held bends with the size too.
_COUPLED_MODE = (Term("bent pushing", 0.3, 0.5, 0.5),)
_SUBHARMONIC = (Term("counter-rotating", 1.0, 2.0, 2.0, relative=True),)
_COUPLED = (
    Term("coupled", 10.0, 3.0, 3.0, weight=OPEN / 5),
    Term("coupled", 0.01, 1.0, 1.0, 1.0, relative=True),
)
# A harmonic that the law leaves alone is simply a function of the one that it steers.
_FOLLOWING = (
    Term("one", 1.0, 3.0, 3.0),
    Term("one", 0.1, 1.5, 1.5, 1.5),
    Term("one", 0.01, 0.4, 0.4),
    Term("one", 1e-4, 0.1, 0.1, 0.1),
    Term("coupled rates", 0.1, 3.0, 3.0),
)


class Described(NamedTuple):
    """Motions, as a kernel needs them."""

    places: list[Array]  # the coordinates for each kind of length
    factors: Phasors  # [motion, factor]
    owners: NDArray[np.intp]  # the term of each factor


class Equation:
    """That of one harmonic. A `selective` law steers the highest, in the fundamental's role.

    Where the forcing is `measured`, the effort is that whole force, which only the motion explains.
    `forced` is the harmonic that the forcing has, or 0 if there is no forcing.
    """

    def __init__(
        self, harmonic: int, highest: int, *, selective: bool, measured: bool, forced: int
    ) -> None:
        self._harmonic, self._selective, self._forced = harmonic, selective, forced
        #: Whether the law steers this harmonic.
        self.steered = harmonic == highest or not selective
        self._order = order = int(self.steered) if selective else harmonic
        self.terms: tuple[Term, ...] = _FOLLOWING
        if self.steered:
            self.terms = (
                *_STEERED,
                *(_OSCILLATING if highest else ()),
                *((_CORNER,) if selective and forced < 2 else ()),
                *((_SLOW,) if harmonic == highest == 1 else ()),
                *(_FORCED_DIRECTLY if order == 1 else _FORCED),
                *(_COUPLED if highest > 1 and not selective else ()),
            )
        if forced > 1 and order == 1:
            self.terms += _SUBHARMONIC
        if (measured or not forced) and order == 1:
            self.terms = tuple(
                t for t in self.terms if t not in (*_FORCED_DIRECTLY, _OSCILLATING[0])
            ) + (_SPRING if measured else _COUPLED_MODE)
        #: The index of the term for a slow state, if the equation has one.
        self.slow_term = self.terms.index(_SLOW) if _SLOW in self.terms else 0
        lengths = np.array([term[2:5] for term in self.terms])
        self._rates, self._shapes = np.unique(-0.5 / lengths**2, axis=0, return_inverse=True)

    def parts(self, data: Described, *others: Phasors) -> Phasors:
        """The covariance of each term among the data, for a variance of 1, and then `others`."""
        shapes, products = self._correlations(data, data), {}
        parts = np.empty((len(self.terms) + len(others), *shapes.shape[1:]), complex)
        for index, term in enumerate(self.terms):
            if term.factor not in products:
                own = data.factors[:, data.owners == index]
                products[term.factor] = own @ own.conj().T
            np.multiply(products[term.factor], shapes[self._shapes[index]], out=parts[index])
        for index, other in enumerate(others, len(self.terms)):
            parts[index] = other
        return parts

    def kernel(self, one: Described, other: Described, variances: Array) -> Phasors:
        used = np.flatnonzero(one.factors.any(axis=0))
        owners = one.owners[used]
        weighted, others = one.factors[:, used] * variances[owners], other.factors[:, used].conj().T
        shapes, kinds = self._correlations(one, other), self._shapes[owners]
        total = np.zeros(shapes.shape[1:], complex)
        for kind in set(kinds.tolist()):  # all factors with one shape are multiplied out together
            own = kinds == kind
            total += weighted[:, own] @ others[own] * shapes[kind]
        return total

    def _correlations(self, one: Described, other: Described) -> Array:
        pairs = zip(one.places, other.places, strict=True)
        squares = np.array([((a[:, None] - b) ** 2).sum(axis=-1) for a, b in pairs])
        exponents = self._rates @ squares.reshape(len(squares), -1)
        return np.asarray(np.exp(exponents, out=exponents).reshape(-1, *squares.shape[1:]))

    def inertial(self, motions: Motions) -> Phasors:
        """This harmonic's rate, in a frame that turns at the frequency of the start."""
        values, rates, _ = motions.envelopes[..., self._harmonic].T
        turning = 2j * np.pi * self._harmonic * (motions.pace - 1)
        return np.asarray(motions.pace * rates + turning * values)

    def describe(self, motions: Motions, slow: Phasors | None = None) -> Described:
        """`slow` has the pushes of any slow state in its columns."""
        order, envelopes = self._order, motions.envelopes
        if self._selective:
            envelopes = envelopes[..., [0, -1]] * [0, 1]
        values, rates, accelerations = envelopes.transpose(1, 0, 2)
        harmonics, one = values[:, 1:], np.ones((len(values), 1))
        fundamental = harmonics[:, :1] if harmonics.size else one
        turn, orders = np.exp(1j * np.angle(fundamental)), np.arange(values.shape[1])
        acting = (orders <= LOW_HARMONICS) | (abs(orders - order) <= 2)

        def coupled(signals: Phasors) -> Phasors:
            """Each other harmonic, and the conjugates, turned on to this one."""
            own = signals / turn**orders
            others = np.hstack([own[:, acting & (orders != order)], own[:, acting][:, 1:].conj()])
            return np.asarray(others * turn**order)

        forcing, left = motions.forcing[:, None], motions.remainder[:, None]
        pushing = motions.pushing[:, self._harmonic, None]
        drive = (
            forcing * fundamental.conj() ** (self._forced - 1)
            if order and self._forced > 1
            else forcing
        )
        factors: dict[str, Callable[[], Phasors]] = {
            "one": lambda: one,
            "stiffness": lambda: values[:, order, None] if order else one,
            "cubic": lambda: fundamental * abs(fundamental) ** 2,
            "bent pushing": lambda: np.hstack([pushing, pushing.conj() * turn**2]),
            "forcing": lambda: drive if order < 2 else abs(fundamental) * turn**order,
            "parametric": lambda: drive * fundamental.conj() ** self._forced,
            "counter-rotating": lambda: forcing * fundamental ** (self._forced + 1),
            "inertia": lambda: self.inertial(motions)[:, None],
            "rate": lambda: rates[:, order, None],
            "pushing": lambda: motions.pushing[:, self._harmonic, None],
            "slow": lambda: one[:, :0] if slow is None else slow,
            "acceleration": lambda: accelerations[:, order, None],
            "remainder": lambda: np.concatenate([left, left.conj()], 1) * turn**order,
            "coupled": lambda: coupled(np.hstack([0 * one, harmonics])),
            "coupled rates": lambda: coupled(rates),
        }
        made = {name: factors[name]() for name in dict.fromkeys(t.factor for t in self.terms)}
        columns = [made[term.factor] for term in self.terms]
        owners = np.arange(len(columns)).repeat([column.shape[1] for column in columns])
        higher = np.linalg.norm(harmonics[:, 1:], axis=1)
        # Stored by columns, which makes the distances between motions several times quicker.
        sizes = np.array([values[:, 0].real, abs(fundamental[:, 0]), higher]).T
        low = harmonics[:, :LOW_HARMONICS]
        places = [motions.parameters, sizes, np.concatenate([low.real, low.imag], 1)]
        return Described(places, np.concatenate(columns, 1), owners)
