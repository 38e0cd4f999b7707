"""Settings that rule each other out, whether a campaign gives them or the run chooses them."""

from collections.abc import Iterator

from foldtrack.methods.control.laws import law_for, names_of
from foldtrack.methods.identify.modes import FEWEST_SAMPLES
from foldtrack.methods.legs.leg import Leg


def conflicts(leg: Leg) -> Iterator[str]:
    """Each begins with a dotted key."""
    law, passes = leg.control.law, leg.continuation.passes
    needs = {
        "folds.parameter": leg.folds.parameter,
        "continuation.passes above 1": passes > 1 and leg.law.acts,
        "stability.measure": leg.stability.measure,
    }
    usual = law_for("orbit")
    steerable = names_of(lambda found: found.steerable)
    for key, wanted in needs.items():
        if wanted and not leg.law.steerable:
            yield f'{key} needs a law with a reference, and control.law is "{law}"; use {steerable}'
    if not leg.setup.on_host and not leg.law.on_devices:
        yield f'control.law is "{law}", which no device runs; use "{usual}", or rig.loop = "host"'
    if leg.law.selective and (leg.setup.winding or leg.start.spin_up or not leg.control.harmonics):
        yield (
            f'control.law is "{law}", which leaves the mean alone, so it suits no rotation, '
            f'spin-up or control.harmonics = 0; use "{usual}"'
        )
    if leg.law.predicts:
        if leg.control.harmonics != 1 or leg.continuation.period_multiple > 1:
            yield f'control.law is "{law}", which steers the fundamental alone; leave it unset'
        if not leg.control.natural and "control.gain" not in leg.automatic:
            yield f'control.natural is missing, and "{law}" needs it; or leave control.gain unset'
    if (
        leg.stop.response_amplitude
        and "control.harmonics" in leg.automatic
        and not leg.kind.oscillates
    ):
        yield "stop.response_amplitude is set, but these orbits have no amplitude; use stop.mean"
    if leg.stop.response_amplitude and not leg.control.harmonics:
        yield "stop.response_amplitude needs control.harmonics of 1 or more; or use stop.mean"
    if leg.stability.measure and not leg.control.gain:
        yield "control.gain is 0, and so would be the probe of stability.measure; set a gain"
    if leg.stability.measure and leg.setup.samples < FEWEST_SAMPLES:
        yield f"rig.samples_per_period must be {FEWEST_SAMPLES} or more for stability.measure"
    if leg.folds.parameter and passes > 1:
        yield f"continuation.passes is {passes}; it must be 1 when folds.parameter is set"
