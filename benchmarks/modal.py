"""The broadband test on drawn linear structures: `python -m benchmarks.modal [COUNT] [FIRST]`.

Each has one to six modes between 33 and 290 Hz and four outside the band, damping ratios from 0.1%
to 3%, one or three sensors, and noise of 0.3%, 3% or 15% of each signal. The record takes 4 s.
"""

import sys
from collections import Counter

import numpy as np

from tests.rigs.modal_records import SHAKER, accelerances, harmonics, hum, shaken

BAND = (30.0, 300.0)
KINDS = ("plain", "two modes 1.2% apart", "a weak mode", "hum", "harmonics", "no force cell")


def drawn(seed, kind):
    dice = np.random.default_rng([seed, 1])
    hertz = np.exp(dice.uniform(np.log(33), np.log(290), dice.integers(1, 7)))
    outside = dice.uniform((8, 320, 450, 900), (22, 400, 900, 1500))
    hertz = np.concatenate([hertz, outside, hertz[: "apart" in kind] * 1.012])
    ratios = np.exp(dice.uniform(np.log(0.001), np.log(0.03), len(hertz)))
    size = len(hertz), dice.choice([2, 2, 4])
    shapes = dice.uniform(0.25, 0.6, size) * dice.choice([-1, 1], size)
    shapes[0, 0] *= 0.05 if "weak" in kind else 1
    return np.column_stack([hertz, ratios, shapes]), dice.choice([0.003, 0.03, 0.15])


def true_poles(modes, shaker):
    omegas, drive, unit = 2 * np.pi * modes[:, 0], np.outer(*[modes[:, 2]] * 2), np.eye(len(modes))
    own = unit, np.diag(2 * modes[:, 1] * omegas), np.diag(omegas**2)
    mass, damping, stiffness = (part + more * drive for part, more in zip(own, shaker, strict=True))
    rates = np.linalg.solve(mass, -np.hstack([stiffness, damping]))
    poles = np.linalg.eigvals(np.vstack([np.hstack([0 * unit, unit]), rates]))
    return poles[(poles.imag > 2 * np.pi * BAND[0]) & (poles.imag < 2 * np.pi * BAND[1])]


def score(seed, kind):
    """A mode is found if its pole is off by less than its decay, or than five standard errors."""
    (modes, noise), measured = drawn(seed, kind), "cell" not in kind
    spoil = {"hum": hum, "harmonics": harmonics}.get(kind)
    test = shaken(accelerances(modes), BAND, seed, noise=noise, measured=measured, spoil=spoil)
    poles = list(true_poles(modes, np.multiply(SHAKER, not measured)))
    counts = Counter(modes=len(poles))
    for mode in test.modes:
        true = min(poles, key=lambda pole: abs(pole - mode.pole), default=np.inf)
        miss, error = abs(true - mode.pole), 2 * np.pi * mode.frequency_error
        if miss < max(-true.real, 5 * error):
            poles.remove(true)
            counts.update(found=1, covered=int(miss < 2.45 * error))  # 95% in two dimensions
        else:
            counts.update(false=1)
    return counts


if __name__ == "__main__":
    count, first = map(int, [*sys.argv[1:], *("20", "3000")[len(sys.argv) - 1 :]])
    for kind in KINDS:
        total = sum((score(seed, kind) for seed in range(first, first + count)), Counter())
        print(kind, *(f"{key} {total[key]}" for key in ("modes", "found", "false", "covered")))
