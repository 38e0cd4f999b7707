"""Kinds of rig with several modes, slow states or corners. Each fills in a `Draft`."""

from math import acos, pi, sqrt


def _two_modes(rig, ratio, shape, reach):
    rig.model = "TwoModes"
    rig.set(ratio=ratio, shape=shape, reach=reach)


def close_modes(rig):
    """A weaker mode 4% to 8% below the main one, which bends away from it."""
    rig.set(zeta=(0.004, 0.008), zeta2=(0.004, 0.008), cubic=(0.2, 0.35))
    _two_modes(rig, (0.92, 0.96), (0.3, 0.5), (0.6, 1.0))
    rig.sweep_frequency(span=(rig.plant["ratio"] - 0.03, rig.backbone()))


def hidden_mode(rig):
    """One that the sensor hardly shows, on the flank of the main one."""
    rig.set(zeta=(0.008, 0.015), zeta2=(0.003, 0.006), cubic=(0.03, 0.08))
    _two_modes(rig, (1.05, 1.08), (0.15, 0.25), (0.15, 0.25))
    rig.sweep_frequency(span=(0.93, 1.14))


def two_peaks(rig):
    rig.set(zeta=(0.007, 0.012), zeta2=(0.007, 0.012), cubic=(0.15, 0.3))
    _two_modes(rig, (1.4, 1.7), (0.6, 0.9), (0.9, 1.5))
    rig.sweep_frequency(span=(0.85, 1.2 * rig.plant["ratio"]))


def mode_below(rig):
    rig.set(zeta=(0.008, 0.015), zeta2=(0.005, 0.01), cubic=(0.18, 0.3))
    _two_modes(rig, (0.17, 0.4), (0.5, 0.8), rig.signed(0.6, 1.0))
    rig.sweep_frequency()


def third_harmonic(rig):
    """A second mode meets the third harmonic on the way to the peak."""
    rig.set(zeta=(0.005, 0.01), zeta2=(0.002, 0.005), cubic=(0.25, 0.4))
    _two_modes(rig, (3.1, 3.25), (0.15, 0.3), (0.7, 1.3))
    rig.sweep_frequency()


def warm(rig):
    rig.model = "Warming"
    rig.set(zeta=(0.007, 0.012), cubic=(0.3, 0.45), heat=(0.06, 0.14), heat_periods=(60, 250))
    rig.sweep_frequency(sqrt(rig.backbone() ** 2 - rig.plant["heat"] / 2))


def sharp(rig):
    rig.set(zeta=(5e-5, 2e-4))
    rig.set(cubic=rig.plant["zeta"] * rig.between(40, 70))
    rig.sweep_frequency()


def wandering(rig):
    rig.model = "Wandering"
    rig.set(zeta=(0.004, 0.01), cubic=(0.3, 0.45))
    rig.sweep_frequency()
    # The zero moves by about this many sizes in a period.
    rig.set(wander=rig.between(0.003, 0.008) / (0.025 * rig.force))


def strong(rig):
    rig.set(zeta=(0.02, 0.035), cubic=(2.8, 4.2))
    top = rig.backbone()
    rig.sweep_frequency(span=(0.9, 1.08 * top))


def two_stops(rig):
    gap, stop = rig.between(0.4, 0.55), rig.between(1.5, 3.0)
    rig.model = "BetweenStops"
    rig.set(zeta=(0.015, 0.03), gap=gap, contact=stop)
    top = sqrt(1 + 2 * stop * (acos(gap) - gap * sqrt(1 - gap * gap)) / pi)
    rig.sweep_frequency(top, span=(0.75, 1.15 * top))


HARD_KINDS = {
    kind.__name__.replace("_", "-"): kind
    for kind in (
        *(close_modes, hidden_mode, two_peaks, mode_below, third_harmonic),
        *(warm, sharp, wandering, strong, two_stops),
    )
}
