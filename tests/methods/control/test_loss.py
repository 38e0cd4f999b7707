"""Telling an instability from a knock, by the change from period to period."""

import numpy as np

from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.control.loss import LossDetector
from foldtrack.methods.signals.measuring import Projected
from foldtrack.protocols.messages import Order
from foldtrack.protocols.rig import Steering
from tests.support import campaign

ORDER = Order((0.02, 3.0), Steering("track", (0.0,)))


def findings(changes):
    """Of a motion at 24 Hz that changes by each of these rms sizes in turn."""
    leg = leg_of(campaign(continuation__tolerance=0.005, limits__deviation=2.0))
    detector = LossDetector(leg.limits, leg.regime, 64, may_ring=False)
    wave = np.sqrt(2) * np.cos(2 * np.pi * 8 * np.arange(64) / 64)
    periods = [
        Projected(size * wave, np.zeros(64), np.zeros(1), 0.0, 0.0)
        for size in np.cumsum([0.0, *changes])
    ]
    return list(
        filter(None, (detector.observe(ORDER, seen, 0.0, watched=True) for seen in periods))
    )


def test_a_knock_after_a_rise_of_the_noise_is_no_instability():
    assert (
        findings([0.01, 0.0078, 0.0036, 0.005, 0.7364, 0.0618, 0.3062, 0.3338, 0.2064, 0.1]) == []
    )


def test_a_rise_within_a_rigs_habitual_unrest_is_no_instability():
    rise = 0.007 * 1.2 ** np.arange(9)
    assert findings(rise) != []
    assert findings([*[0.03, -0.03] * 15, *rise]) == []


def test_a_steady_growth_is_one_and_its_frequency_is_named():
    assert findings(0.004 * 1.3 ** np.arange(9)) == [
        ("shaken", "an oscillation grows, as the feedback shakes the rig at 24 Hz")
    ]
