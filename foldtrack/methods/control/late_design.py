"""Choosing the settings of the law that predicts.

Its model takes the delay out of the main mode's loop. What is left to choose is how sharply it
pushes. The quickest settings win among those that the other modes, the sensor's noise and the
command's limit allow. Through a long delay another mode may get any phase, so the feedback must be
weaker there than that mode's own damping.
"""

import cmath
import math

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.control.design import NOISE_SHARE, REVISION, Brief, Design, rounded
from foldtrack.methods.control.limits import command_limit
from foldtrack.methods.control.scenarios import DesignModel
from foldtrack.methods.identify.modes import Modes
from foldtrack.protocols.messages import Fault

# The rates that are tried, a period, and the windows, in periods.
RATES, WINDOWS = 0.8 * 2.0 ** -np.arange(0, 8, 0.5), 2.0 ** np.arange(-1, 5.1, 0.5)
# The largest loop gain at any other mode. A bent resonance's prediction multiplies it.
SPARING = 0.4
_MIRROR = 0.02


def design_late(
    brief: Brief, model: DesignModel, sensor_noise: float, fault: Fault | None = None
) -> Design | None:
    modes, setup, control = model.modes, brief.setup, brief.control
    pole, reach = complex(modes.poles[model.main]), complex(modes.weights[model.main]) / 2
    natural = pole.imag / math.tau
    rates, windows = np.meshgrid(
        RATES if "control.relaxation" in brief.keys else control.relaxation,
        WINDOWS if "control.cutoff" in brief.keys else 2 * natural / control.cutoff,
    )
    gains, lags = rates * natural / abs(reach), windows / 2 + 1 / rates

    # About a large orbit, the probe shows the mode again, mirrored in the forcing's frequency.
    mirrored = abs((modes.poles.imag + pole.imag) / (2 * math.tau * brief.frequency) - 1) < _MIRROR
    others = (np.arange(len(modes.poles)) != model.main) & ~mirrored
    offsets = abs(modes.poles[others].imag / pole.imag - 1) * 0.85
    peaks = abs(modes.weights / modes.poles.real)[others] / 2
    passed = _passed(offsets * windows[..., None]) / np.maximum(1, math.pi * offsets)
    rest = Modes(modes.poles[others], modes.weights[others], modes.direct)
    beside = abs(rest.response(pole.imag))
    loop = gains * np.maximum((passed * peaks).max(axis=-1, initial=0), beside)
    noise = gains * sensor_noise * np.sqrt(2 / brief.samples / np.maximum(1, windows / 1.5))
    stride = gains * brief.regime.step * brief.regime.scale
    allowed = np.maximum(noise / NOISE_SHARE, stride) <= command_limit(setup.limits, setup.armed[0])
    lag = control.natural / control.cutoff + 1 / control.relaxation
    if fault == "too weak":
        allowed &= (lags <= lag / REVISION) & (loop <= 1)
    else:
        allowed &= (loop <= SPARING) & (lags >= REVISION * lag * bool(fault))
    if not allowed.any():
        return None
    best = np.unravel_index(np.where(allowed, lags, np.inf).argmin(), lags.shape)
    values = {
        "gain": rounded(gains[best]),
        "cutoff": rounded(2 * natural / windows[best]),
        "phase": rounded(-cmath.phase(reach)),
        "relaxation": rounded(rates[best]),
        "natural": float(f"{natural:.6g}"),
        "damping": rounded(-pole.real / pole.imag),
    }
    chosen = {key: value for key, value in values.items() if f"control.{key}" in brief.keys}
    delay = setup.latency / setup.samples
    return Design(replace(control, **chosen), f"it predicts over a delay of {delay:.2g} periods")


def _passed(cycles: Array) -> Array:
    """The most that a Hann window passes of a tone with so many cycles in it, or more."""
    tail = 1 / (math.pi * np.maximum(cycles, 2.4) * (np.maximum(cycles, 2.4) ** 2 - 1))
    lobe = np.sinc(cycles) + (np.sinc(cycles - 1) + np.sinc(cycles + 1)) / 2
    return np.asarray(np.maximum(tail, lobe * (cycles < 2)))
