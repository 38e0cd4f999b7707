"""The values of the keys that a campaign leaves to the run, from what the free rig has shown.

The scales are made the sides of the diagram that the user will see: the parameter's range, and the
largest response to be expected. A tolerance is then a share of that diagram, on any rig and in any
units. The law and its harmonics follow from whether a mode resonates, and `design` sets its gain.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.control.design import SEVERITIES, design, rounded
from foldtrack.methods.control.grid import top_frequency
from foldtrack.methods.control.laws import LAWS, law_for
from foldtrack.methods.control.laws.base import Purpose
from foldtrack.methods.control.modes import FEWEST_SAMPLES, Modes
from foldtrack.methods.control.scenarios import DesignModel, forcing_band, oscillates
from foldtrack.methods.control.structure import Structure, described
from foldtrack.methods.signals.delay import held_back
from foldtrack.methods.signals.fourier import project
from foldtrack.protocols.campaign import (
    S,
    Setting,
    Settings,
    count_size,
    encoder_counts,
    is_self_excited,
    needs_structure,
    orbit_samples,
    parameter_scales,
    rough_response_scale,
    seeks_resonance,
    switches,
    with_choices,
)
from foldtrack.protocols.messages import Choices, Failure, Fault, Redesign
from foldtrack.protocols.origin import Origin

# The tolerance where the scales are the diagram's sides. A point's error is about a quarter of it.
DIAGRAM_TOLERANCE = 0.007
# The tolerance is at least this many times the noise of a coefficient in one period. A quarter of
# it then takes about four periods of averaging.
NOISE_MARGIN = 2.0
# A backbone is nearly straight, so only its step gives it the two dozen points that show its shape.
BACKBONE_STEP = 0.04
# A limit cycle exists in only a part of the range, between its fold and its Hopf point. So its step
# and its tolerance are this share of the usual.
CYCLE_SHARE = 0.45
# The scale of a backbone's forcing is what its largest amplitude would take, with this many times
# the damping that the probe showed, and no less than this ratio. So the amplitude sets the steps.
MORE_DAMPING, AMPLE_DAMPING = 3.0, 0.03


@dataclass(frozen=True)
class Findings:
    orbit: Array  # one period at the start
    noise: float  # the sensor's standard deviation
    quiet: Array  # some periods without a probe
    modes: Modes | None = None
    remark: str = ""
    structure: Structure | None = None


def inherited(origin: Origin) -> Findings:
    """What an earlier run found. The start of the new one may be unstable, and cannot be probed."""
    orbit, modes = np.array(origin.response), Modes.of(origin.modes) if origin.modes else None
    return Findings(
        orbit, origin.noise, orbit[None], modes, "the rig is as the earlier run found it"
    )


def needs_the_rig(campaign: Settings) -> bool:
    """Whether the choices depend on what the rig does."""
    scale = "continuation.response_scale" in campaign.automatic and oscillates(campaign)
    return scale or "control.gain" in campaign.automatic or needs_structure(campaign)


def with_open_keys(campaign: S, unset: Sequence[str]) -> S:
    """The campaign with those of the `unset` keys marked automatic that the run will choose.

    A controller is designed as a whole. So beside a gain, or where none can be designed, the other
    keys of [control] keep their defaults. So do all keys, if the run would choose just those.
    """
    possible = (
        LAWS[campaign.control.law].steerable and campaign.rig.samples_per_period >= FEWEST_SAMPLES
    )
    designed = possible and "control.gain" in unset
    keys = tuple(key for key in unset if designed or not key.startswith("control."))
    opened = replace(campaign, automatic=keys)
    scales = (parameter_scales(campaign)[0], campaign.continuation.response_scale)
    usual = scales == (_parameter_scale(opened, whole=False), rough_response_scale(opened))
    return campaign if usual and not needs_the_rig(opened) else opened


def opened_for_tuning(campaign: S) -> S:
    """`foldtrack tune` designs the settings of the campaign's law, whatever they are now."""
    kept = (key for key in campaign.automatic if key != "control.law")
    keys = (f"control.{name}" for name in LAWS[campaign.control.law].settings)
    return replace(campaign, automatic=tuple(dict.fromkeys((*kept, *keys))))


def choose(campaign: Settings, findings: Findings | None = None) -> Choices | Failure:
    values: dict[str, Setting] = {}

    def offer(key: str, value: Setting) -> None:
        if key in campaign.automatic:
            values[key] = rounded(value) if isinstance(value, float) else value

    modes = findings.modes if findings else None
    settings, span = campaign.continuation, campaign.stop.parameter
    offer("continuation.response_scale", _response_scale(campaign, findings))
    scale = float(values.get("continuation.response_scale", settings.response_scale))
    if scale != settings.response_scale and not (
        encoder_counts(campaign) or campaign.rig.resolution
    ):
        values["rig.resolution"] = count_size(campaign)  # unset, it would follow the scale
    # Whether the scales are the sides of the diagram.
    whole = bool(span) and scale != settings.response_scale
    if "continuation.parameter_scale" in campaign.automatic:
        values["continuation.parameter_scale"] = _parameter_scale(campaign, whole=whole)
    structure = findings.structure if findings else None
    if structure and seeks_resonance(campaign):
        whole, more = True, max(MORE_DAMPING, AMPLE_DAMPING / structure.damping)
        offer(
            "continuation.parameter_scale",
            more * scale / float(structure.response(structure.natural)),
        )
    finer = CYCLE_SHARE if is_self_excited(campaign) else 1.0
    offer(
        "continuation.step", BACKBONE_STEP if seeks_resonance(campaign) else finer * settings.step
    )
    noise = findings.noise if findings else 0.0
    each = noise * math.sqrt(2 / orbit_samples(campaign))
    least = finer * DIAGRAM_TOLERANCE if whole else settings.tolerance
    offer("continuation.tolerance", min(max(least, NOISE_MARGIN * each / scale), 0.05))
    own = described(campaign, structure) if structure else ""
    if not (findings and modes and "control.gain" in campaign.automatic):
        return Choices(values, own.replace("that mode", "the mode"))

    model = DesignModel(campaign, modes)
    harmonics = (
        model.resonating() if model.resonant and not structure else int(oscillates(campaign))
    )
    offer("control.harmonics", harmonics)
    paper = {"control.derivative_time", "control.relaxation"} - set(campaign.automatic)
    on_host = campaign.rig.loop == "host" and not campaign.start.spin_up
    free_to_choose = on_host and settings.strategy == "adaptive" and not paper
    at_rest = not (harmonics or campaign.rig.winding or "control.relaxation" in paper)
    usual: Purpose = "equilibrium" if at_rest else "orbit"
    offer("control.law", law_for("resonance" if model.resonant and free_to_choose else usual))
    found = _controller(with_choices(campaign, values), modes, noise, None)
    if isinstance(found, Failure):
        return found
    remarks = [findings.remark, _described(campaign, model), own, found.findings]
    return replace(found, values=values | found.values, findings="; ".join(filter(None, remarks)))


def redesign(campaign: Settings, task: Redesign) -> Choices | Failure:
    """Another controller, as the last one failed on the rig."""
    opened = replace(campaign, automatic=tuple(task.keys))
    if task.only_advise:
        model = DesignModel(opened, Modes.of(task.modes))
        return Choices({}, shorter_delay(opened, model, task.noise))
    found = _controller(opened, Modes.of(task.modes), task.noise, task.fault)
    if isinstance(found, Failure):
        return found
    return replace(found, findings=f"the controller was {task.fault}; now {found.findings}")


def _controller(
    campaign: Settings, modes: Modes, noise: float, fault: Fault | None
) -> Choices | Failure:
    model = DesignModel(campaign, modes)
    found = None
    if model.resonant or not LAWS[campaign.control.law].selective:
        found = design(campaign, model, noise, fault)
        # A weak mode below the main one may be the record's drift. The rig will tell.
        if found is None and (fewer := model.without_slower_modes()):
            found = design(campaign, DesignModel(campaign, fewer), noise, fault)
    if found is None and (advice := shorter_delay(campaign, model, noise)):
        return Failure("diverged", f"no controller would hold this rig past a fold. {advice}")
    if found is None:
        return Failure(
            "diverged",
            f'no settings of control.law = "{campaign.control.law}" would hold this rig past a '
            "fold; raise limits.command, or shorten the delay with a lower rig.latency or more "
            "rig.samples_per_period. For equilibria, raise forcing.frequency",
        )
    names = [
        name
        for name in LAWS[campaign.control.law].settings
        if f"control.{name}" in campaign.automatic
    ]
    values = {f"control.{name}": getattr(found.control, name) for name in names}
    return Choices(values, found.promise, modes.flattened(), noise)


def shorter_delay(campaign: Settings, model: DesignModel, noise: float) -> str:
    """The longest of some shorter delays that has a design for the whole branch, if any has."""
    rig = campaign.rig
    if not held_back(campaign) or (LAWS[campaign.control.law].selective and not model.resonant):
        return ""
    for halves in range(1, 2 * rig.latency.bit_length()):
        latency = math.floor(rig.latency * 2 ** (-halves / 2))
        shorter = replace(campaign, rig=replace(rig, latency=latency))
        if design(shorter, model, noise, severities=SEVERITIES[:1]):
            periods = np.array([rig.latency, latency]) / rig.samples_per_period
            # The grid's delay counts at the highest frequency, and has the interpolation's in it.
            rate = rig.sample_rate and rig.sample_rate / top_frequency(campaign)
            samples = max(0, math.floor(periods[1] * (rate - 2)) - 2) if rate else latency
            blocks = f", with rig.block = {max(samples // 3, 1)}" if 3 * rig.block > samples else ""
            return (
                f"The loop's delay of {periods[0]:.2g} periods is too long. A delay of "
                f"{periods[1]:.2g} periods should do, which is rig.latency = {samples}"
                + (blocks if rig.block > 1 else "")
            )
    return ""


def _parameter_scale(campaign: Settings, *, whole: bool) -> float:
    """No more than the range; and all of it, if the response's scale is the `whole` height."""
    usual, span = parameter_scales(campaign)[0], campaign.stop.parameter
    if not span or span[1] <= span[0] or "continuation.parameter_scale" not in campaign.automatic:
        return usual
    width = float(f"{span[1] - span[0]:.12g}")
    return width if whole else min(usual, width)


def _response_scale(campaign: Settings, findings: Findings | None) -> float:
    """The largest amplitude to be expected. Too small a guess only costs more points."""
    rough, bounds = rough_response_scale(campaign), campaign.limits.response
    if not (findings and oscillates(campaign)):
        return rough
    mean, *fundamental = project(findings.orbit, 1)
    start = length(np.array(fundamental))
    room = min(mean - bounds[0], bounds[1] - mean) if bounds else math.inf
    name, span = campaign.continuation.parameter, campaign.stop.parameter
    top = (campaign.stop.response_amplitude or (0.0, math.inf))[1]
    if seeks_resonance(campaign):
        return min(top, room) if math.isfinite(top) else room / 2.5 if bounds else rough
    own_size = is_self_excited(campaign) or campaign.continuation.period_multiple > 1
    if switches(campaign) and own_size:  # the orbits grow from nothing
        return min(top, rough)
    if own_size:  # no linear model says how it changes
        return float(max(min(2 * start, room / 2.5, top), start, findings.noise))
    modes = findings.modes
    if findings.structure:  # the rig has not been forced yet
        modes = findings.structure.modes
        linear = findings.structure.response(math.tau * campaign.forcing.frequency)
        start = max(float(linear) * campaign.forcing.amplitude, findings.noise)
    if not campaign.forcing.amplitude and span and findings.modes and not bounds:
        # No orbit shows what the forcing does, so it is taken to act as the command does.
        linear = abs(findings.modes.response(math.tau * campaign.forcing.frequency)) * span[1]
        return min(float(linear), rough)
    if start < findings.noise or not campaign.forcing.amplitude:
        return rough
    peak = rough if bounds else min(10 * start, max(rough, start))
    if name == "amplitude" and span:
        peak = start * span[1] / campaign.forcing.amplitude
    elif name == "frequency" and modes:
        low, high = forcing_band(campaign)
        omegas = np.append(np.linspace(low, high, 50), np.clip(modes.poles.imag, low, high))
        here = abs(modes.response(math.tau * campaign.forcing.frequency))
        peak = float(start * abs(modes.response(omegas)).max() / here)
    if bounds:  # a lab sets its limits some way beyond what it expects
        peak = min(max(peak, min(room / 5, 2 * peak), room / 20), room / 2.5)
    return float(max(min(peak, top), start))


def _described(campaign: Settings, model: DesignModel) -> str:
    if is_self_excited(campaign) and not campaign.origin:
        return f"it oscillates by itself at {campaign.forcing.frequency:.4g} Hz"
    pole = model.modes.poles[model.main]
    if is_self_excited(campaign) or campaign.continuation.period_multiple > 1:
        return f"its main mode is near {abs(pole) / math.tau:.3g} Hz"
    if not pole.imag:
        return f"its main mode does not oscillate, and has a time constant of {1 / abs(pole):.3g} s"
    return (
        f"its main mode is at {abs(pole) / math.tau:.4g} Hz, "
        f"with a damping ratio of {-pole.real / abs(pole):.2%}"
    )
