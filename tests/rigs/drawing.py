"""Seeded rigs, each with a campaign that holds only what a lab knows.

Every kind is forced so that its largest amplitude is about one `size`. Frequencies are in units of
the natural one, and forces in those of the plants' equations.
"""

import tempfile
from math import acos, exp, hypot, log, pi, sqrt, tau
from pathlib import Path
from random import Random

import tomli_w

from foldtrack import load_campaign
from tests.rigs.hard_kinds import HARD_KINDS

PLANTS = Path(__file__).resolve().with_name("structures.py")
NOISE = 0.003  # of the largest amplitude, in a sample
FIRST_HARD = 1000  # the number from which rigs are of the `HARD_KINDS`
VOLTS = 0.5  # the usual forcing amplitude


class Draft:
    """The tables of a campaign, while its kind fills them in."""

    def __init__(self, number):
        self._random = Random(f"rig {number}")
        #: How often this kind has come up before.
        self.turn = number // len(KINDS)
        self.model = "Structure"
        self.variant = ""
        self.plant = {
            "natural": self.between(5, 200),
            "size": self.between(5e-5, 1e-2),
            "bandwidth": self.between(4, 10),
        }
        self.rig = {}
        self.noise = NOISE
        self.peak = 1.0  # the largest amplitude that the sensor sees, in sizes
        self.force = 0.0  # of the forcing, to which the disturbance is in proportion
        self.forcing = {}
        self.parameter = ""
        self.span = ()
        self.direction = self.either("up", "down")

    def between(self, low, high):
        """Uniform in the logarithm. Only `random()` is the same in every version of Python."""
        return low * exp(self._random.random() * log(high / low))

    def either(self, *options):
        return options[int(self._random.random() * len(options))]

    def signed(self, low, high):
        return self.either(1, -1) * self.between(low, high)

    def set(self, **constants):
        """Set constants of the plant. A pair is a range to draw from."""
        for name, value in constants.items():
            self.plant[name] = self.between(*value) if isinstance(value, tuple) else value

    def lag(self, frequency):
        return hypot(1, frequency / self.plant["bandwidth"])

    def backbone(self, amplitude=1.0):
        """The frequency of free vibration, for a polynomial spring."""
        a, b, c = (self.plant.get(name, 0.0) for name in ("quadratic", "cubic", "quintic"))
        return sqrt(1 + (3 / 4 * b - 5 / 6 * a * a) * amplitude**2 + 5 / 8 * c * amplitude**4)

    def damping_force(self, frequency):
        friction, drag = self.plant.get("friction", 0.0), self.plant.get("drag", 0.0)
        viscous = 2 * self.plant["zeta"] * frequency
        return viscous + 4 / pi * friction + 8 / (3 * pi) * drag * frequency**2

    def sweep_frequency(self, top=None, *, passes=(1.0,), span=None, force=None, volts=VOLTS):
        """Sweep across a backbone that `passes` some frequencies, and has its peak at `top`."""
        top = top or self.backbone()
        low, high = min(top, *passes), max(top, *passes)
        margin = (high - low) * self.between(0.4, 0.7)
        self.force = force or self.damping_force(top) * self.lag(top)
        self.set(drive=self.either(1, -1) * self.force / volts)
        self.parameter = "frequency"
        self.span = [self.plant["natural"] * end for end in span or (low - margin, high + margin)]
        self.forcing["amplitude"] = volts

    def sweep_amplitude(self):
        """Sweep across both folds, at a frequency that the backbone has at 3/4 of the peak."""
        frequency = self.backbone(self.between(0.72, 0.8))
        damping = self.damping_force(frequency)
        largest = hypot(self.backbone() ** 2 - frequency**2, damping)
        self.force = damping
        self.set(drive=self.either(1, -1) * largest * self.lag(frequency) / 1.75)
        self.parameter, self.span = "amplitude", [min(0.1, 0.7 * damping / largest), 1.75]
        self.forcing["frequency"] = frequency * self.plant["natural"]

    def tables(self):
        plant, forcing = self.plant, self.forcing
        peak = self.peak * plant["size"]
        centred = plant.get("sensor", "displacement") != "displacement"
        offset = plant["offset"] = 0.0 if centred else _short(self.either(0, 50) * peak)
        room = _short(peak * self.between(2.7, 4.8))
        start = self.span[self.direction == "down"]
        (forcing if self.parameter in ("amplitude", "frequency") else plant)[self.parameter] = start
        shake = 0.01 * self.force * plant["size"] * (tau * plant["natural"]) ** 1.5
        return {
            "plant": {"model": f"{PLANTS}:{self.model}", **_short(plant)},
            "forcing": _short(forcing),
            "rig": {"resolution": _short(room / 2**15), **self.rig},
            "noise": _short({"sensor": self.noise * peak, "disturbance": shake}),
            "continuation": {"parameter": self.parameter, "direction": self.direction},
            "limits": {"command": 10.0, "response": _short([offset - room, offset + room], 6)},
            "stop": {"parameter": _short(self.span)},
        }


def _short(value, digits=4):
    if isinstance(value, dict):
        return {key: _short(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_short(item, digits) for item in value]
    return value if isinstance(value, str) else float(f"{value:.{digits}g}")


def _usual(rig):
    rig.set(zeta=(0.008, 0.02), cubic=(0.4, 0.75))


def hardening(rig):
    rig.set(zeta=(0.012, 0.025), cubic=(0.7, 1.1))
    rig.sweep_frequency()


def softening(rig):
    rig.set(zeta=(0.004, 0.006), quadratic=(0.3, 0.38))
    rig.sweep_frequency(volts=rig.between(0.4, 0.5))


def light(rig):
    rig.set(zeta=(0.001, 0.002), cubic=(0.12, 0.22))
    rig.sweep_frequency(volts=rig.between(0.12, 0.22))


def bent(rig):
    """It softens and then hardens, and so has four folds."""
    cubic = rig.between(0.32, 0.43)
    rig.set(zeta=(0.002, 0.003), cubic=-cubic, quintic=1.6 * cubic)
    rig.sweep_frequency(passes=(rig.backbone(0.61),), volts=rig.between(0.25, 0.32))


def _share_beyond(gap):
    """The share of a one-sided spring's stiffness that a vibration of amplitude 1 feels."""
    return (acos(gap) - gap * sqrt(1 - gap * gap)) / pi


def contact(rig):
    rig.set(zeta=(0.011, 0.015), gap=(0.4, 0.55), contact=(1.1, 1.7))
    # The stop also pushes the mean away, which takes back a quarter of the stiffening.
    rig.sweep_frequency(sqrt(1 + 0.75 * rig.plant["contact"] * _share_beyond(rig.plant["gap"])))


def friction(rig):
    rig.set(zeta=(0.008, 0.02), cubic=(0.38, 0.56))
    rig.set(friction=rig.plant["zeta"] * rig.between(0.3, 0.5))
    rig.sweep_frequency()


def _second_mode(rig):
    rig.set(zeta=(0.01, 0.02), cubic=(0.4, 0.6), ratio=(4.2, 6.4), zeta2=(0.004, 0.008))
    rig.set(shape=(0.5, 0.9), reach=-rig.between(0.7, 1.0))


def two_modes(rig):
    rig.model = "TwoModes"
    _second_mode(rig)
    rig.sweep_frequency()


def _differentiating(rig, sensor, order):
    _usual(rig)
    rig.set(sensor=sensor)
    rig.peak = (tau * rig.plant["natural"] * rig.backbone()) ** order
    rig.sweep_frequency()


def velocity(rig):
    _differentiating(rig, "velocity", 1)


def accelerometer(rig):
    _differentiating(rig, "acceleration", 2)


def s_curve(rig):
    rig.set(zeta=(0.008, 0.02), cubic=(0.5, 0.65))
    rig.sweep_amplitude()


def _own_actuator(rig):
    rig.set(authority=rig.plant["drive"] * rig.signed(0.5, 2.5), bandwidth=(2.5, 10))


def two_actuators(rig):
    rig.model = "TwoActuators"
    _second_mode(rig)
    rig.set(reach=rig.signed(0.4, 1.0), forcing_reach=rig.signed(0.4, 1.0))
    rig.sweep_frequency(force=rig.damping_force(rig.backbone()))
    _own_actuator(rig)


def hum(rig):
    rig.model = "Humming"
    _usual(rig)
    rig.set(hum=0.01 * rig.plant["size"], mains=rig.either(50.0, 60.0))
    if rig.turn % 2 == 0:
        rig.variant = "the sweep crosses the mains"
        rig.set(natural=rig.plant["mains"] / rig.between(1.0, rig.backbone()))
    rig.sweep_frequency()


def base_excitation(rig):
    rig.model = "OnTable"
    rig.set(zeta=(0.008, 0.02), cubic=(0.3, 0.55))
    rig.sweep_frequency(force=rig.damping_force(rig.backbone()) / rig.backbone() ** 2)
    _own_actuator(rig)


def free_play(rig):
    rig.set(zeta=(0.006, 0.012), gap=(0.2, 0.3), play=(0.3, 0.5))
    play, beyond = rig.plant["play"], 2 * _share_beyond(rig.plant["gap"])
    rig.sweep_frequency(sqrt(1 - play * (1 - beyond)), passes=(sqrt(1 - play),))


def shaker(rig):
    rig.model = "OnShaker"
    rig.set(zeta=(0.004, 0.01), cubic=(0.4, 0.7), armature=(0.05, 0.12), stinger=(1.0, 2.0))
    rig.set(suspension=(0.3, 0.7), zeta2=(0.15, 0.4))
    mass, stinger, own, zeta = map(rig.plant.get, ("armature", "stinger", "suspension", "zeta2"))

    def loaded(free):
        """The resonance with the shaker attached, and the force that a unit amplitude takes."""
        frequency = free
        for _ in range(20):
            armature = mass * complex(own**2 - frequency**2, 2 * zeta * own * frequency)
            passed = stinger / (stinger + armature)
            frequency = sqrt(free**2 + (passed * armature).real)
        return frequency, (rig.damping_force(frequency) + (passed * armature).imag) / abs(passed)

    top, force = loaded(rig.backbone())
    rig.sweep_frequency(top, passes=loaded(1.0)[:1], force=force * rig.lag(top))


def slow_loop(rig):
    _usual(rig)
    rig.rig = {"samples_per_period": 32} if rig.turn % 2 else {"latency": 3 + rig.turn // 2 % 3}
    rig.variant = " ".join(f"{key} {value}" for key, value in rig.rig.items())
    rig.sweep_frequency()


def noisy(rig):
    _usual(rig)
    rig.noise *= 10
    rig.sweep_frequency()


def damping(rig):
    """Quadratic damping, with folds; or a wide sweep without any."""
    rig.variant = ("drag", "linear", "heavily damped", "drag", "linear")[rig.turn % 5]
    if rig.variant == "drag":
        rig.set(zeta=(0.002, 0.005), drag=(0.015, 0.035), cubic=(0.4, 0.75))
        rig.sweep_frequency()
        return
    if rig.variant == "linear":
        rig.set(zeta=(0.005, 0.04))
    else:
        rig.set(zeta=(0.1, 0.25), cubic=(0.05, 0.15))
    rig.sweep_frequency(span=(rig.between(0.4, 0.6), rig.between(1.6, 2.2)))


def softening_sweep(rig):
    rig.set(zeta=(0.004, 0.01), cubic=-rig.between(0.15, 0.25))
    rig.sweep_amplitude()


def equilibria(rig):
    rig.model = "Buckled"
    rig.set(zeta=(0.02, 0.25), drive=rig.signed(0.2, 0.5), strength=(1, 100))
    rig.peak, rig.force = 1.33, 0.05
    rig.parameter = "load"
    rig.span = [side * rig.plant["strength"] * rig.between(0.7, 1.0) for side in (-1, 1)]
    rig.forcing = {"amplitude": 0.0, "frequency": rig.plant["natural"] * rig.between(0.7, 2)}


KINDS = {
    kind.__name__.replace("_", "-"): kind
    for kind in (
        *(hardening, softening, light, bent, contact),
        *(friction, two_modes, velocity, accelerometer, s_curve),
        *(two_actuators, hum, base_excitation, free_play, shaker),
        *(slow_loop, noisy, damping, softening_sweep, equilibria),
    )
}


def kind_of(number):
    kinds = HARD_KINDS if number >= FIRST_HARD else KINDS
    return list(kinds)[number % len(kinds)]


def campaign_text(number):
    """The campaign file of a rig."""
    rig = Draft(number)
    (KINDS | HARD_KINDS)[kind_of(number)](rig)
    return tomli_w.dumps({"name": kind_of(number), "notes": rig.variant, **rig.tables()})


def draw(number, overrides=None):
    """The campaign of a rig, with `overrides` as for `load_campaign`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rig.toml")
        path.write_text(campaign_text(number))
        return load_campaign(path, overrides)
