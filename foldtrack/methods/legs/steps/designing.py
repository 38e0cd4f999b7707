"""The values of the keys that a campaign leaves to the run, from what the free rig has shown.

The scales are made the sides of the diagram that the user will see: the parameter's range, and the
largest response to be expected. A tolerance is then a share of that diagram, on any rig and in any
units. The law and its harmonics follow from whether a mode resonates, and `design` sets its gain.
"""

import dataclasses
import math
from collections.abc import Callable

from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.control.design import (
    BRISK_DECAY,
    Brief,
    Design,
    advice_on_latency,
    design,
    rounded,
    shorter_delay,
)
from foldtrack.methods.control.late_design import design_late
from foldtrack.methods.control.laws import law_for
from foldtrack.methods.control.laws.base import Purpose
from foldtrack.methods.control.scenarios import DesignModel
from foldtrack.methods.identify.findings import Findings
from foldtrack.methods.identify.modes import Modes
from foldtrack.methods.identify.structure import described
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.recovery.advice import NO_FEEDBACK, may_step_instead
from foldtrack.methods.legs.requests import Procedure, T
from foldtrack.methods.legs.steps.scaling import parameter_scale
from foldtrack.protocols.campaign import Setting
from foldtrack.protocols.events import Chosen
from foldtrack.protocols.messages import Choices, Failure, Fault

# The tolerance where the scales are the diagram's sides, and the most that noise may raise it to.
# A point's error is about a quarter of it.
DIAGRAM_TOLERANCE, MOST_TOLERANCE = 0.007, 0.05
# A forced response's step and tolerance on such a diagram, in the usual ones. A measured force
# keeps the usual ones, as its drive is aimed by extrapolating over a step.
COARSENESS = 1.25
# The tolerance is at least this many times the noise of a coefficient in one period. A quarter of
# it then takes about four periods of averaging.
NOISE_MARGIN = 2.0
# The delay, in periods, beyond which a resonance is held by predicting it.
LATE = 0.25
# The mode's decay within the delay, beyond which feedback could hold only orbits that barely grow.
FORGOTTEN = 2.0
_FORGETS = "the loop is so late that a transient dies away before feedback could answer it"
# The fastest growth on a branch times the delay, that is advised: half of what mostly holds.
SURELY_HELD = 0.35


def think(rig: ControlledRig, position: Array, work: Callable[[], T]) -> Procedure[T]:
    """Do long work while the rig runs free."""
    return (yield from rig.compute(work, position, "free", periods=1, guarded=False))[0]


def needs_the_rig(leg: Leg) -> bool:
    """Whether the choices depend on what the rig does."""
    scale = "continuation.response_scale" in leg.automatic and leg.kind.oscillates
    return scale or "control.gain" in leg.automatic or leg.kind.needs_structure


def choose(leg: Leg, findings: Findings | None = None) -> Choices | Failure:
    values: dict[str, Setting] = {}

    def offer(key: str, value: Setting) -> None:
        if key in leg.automatic:
            values[key] = rounded(value) if isinstance(value, float) else value

    kind, settings = leg.kind, leg.continuation
    modes, structure = (findings.modes, findings.structure) if findings else (None, None)
    offer("continuation.response_scale", kind.response_scale(findings) if findings else leg.scale)
    scale = float(values.get("continuation.response_scale", settings.response_scale))
    if scale != settings.response_scale and leg.setup.resolution_is_open:
        values["rig.resolution"] = leg.setup.count_size  # unset, it would follow the scale
    # Whether the scales are the sides of the diagram.
    whole = bool(leg.stop.parameter) and scale != settings.response_scale
    if "continuation.parameter_scale" in leg.automatic:
        values["continuation.parameter_scale"] = parameter_scale(leg, whole=whole)
    if width := kind.parameter_scale(scale, structure):
        whole = True
        offer("continuation.parameter_scale", width)
    plain = whole and kind.can_be_examined and not leg.setup.force
    coarseness = max(leg.coarseness, COARSENESS if plain else 1.0)
    offer("continuation.step", coarseness * kind.step())
    noise = findings.noise if findings else 0.0
    each = noise * math.sqrt(2 / leg.samples)
    least = coarseness * kind.fineness * DIAGRAM_TOLERANCE if whole else settings.tolerance
    offer("continuation.tolerance", min(max(least, NOISE_MARGIN * each / scale), MOST_TOLERANCE))
    if not (findings and modes and "control.gain" in leg.automatic):
        return Choices(values, described(structure, "the mode") if structure else "")

    model = DesignModel(kind.prospect(), modes)
    resonating = model.resonant and not structure
    offer("control.harmonics", model.resonating() if resonating else int(kind.oscillates))
    paper = {"control.derivative_time", "control.relaxation"} - set(leg.automatic)
    on_host = leg.setup.on_host and not leg.start.spin_up
    free_to_choose = on_host and settings.strategy == "adaptive" and not paper
    usual: Purpose = "orbit" if "control.relaxation" in paper else kind.purpose
    purpose = "resonance" if model.resonant and free_to_choose else usual
    if purpose == "resonance" and _is_late(leg.adopting(values)):
        purpose = "late resonance"
    offer("control.law", law_for(purpose))
    designed = _designed(leg.adopting(values), leg.automatic, modes, noise)
    if purpose == "resonance" and "control.law" in values:
        designed, other = _or_another_law(leg, values, model, noise, designed)
        values |= other
    chosen = leg.adopting(values)
    found = _controller(chosen, chosen.automatic, modes, noise, designed)
    if isinstance(found, Failure) and found.cause == "late" and may_step_instead(leg):
        return Choices(values | NO_FEEDBACK, found.detail, modes.flattened(), noise)
    if isinstance(found, Failure):
        return replace(found, cause="diverged")
    fading = -modes.poles[model.main].real * leg.setup.latency / (leg.frequency * leg.samples)
    if (
        fading > FORGOTTEN
        and chosen.law.predicts
        and "control.law" in values
        and may_step_instead(leg)
    ):
        return Choices(values | found.values | NO_FEEDBACK, _FORGETS, found.modes, noise)
    own = described(structure, "that mode") if structure else ""
    remarks = [findings.remark, kind.described(modes.poles[model.main]), own, found.findings]
    return replace(found, values=values | found.values, findings="; ".join(filter(None, remarks)))


def _or_another_law(
    leg: Leg, values: dict[str, Setting], model: DesignModel, noise: float, found: Design | None
) -> tuple[Design | None, dict[str, Setting]]:
    """Where the resonant law holds no whole branch briskly, and the settings that this takes.

    It cannot spare a mode that one of its blind harmonics meets, so that harmonic is solved for.
    And it cannot be as gentle as the command's limit may ask on a very sharp resonance.
    """
    if found and found.severity == 1 and found.decay >= BRISK_DECAY:
        return found, {}
    others: list[dict[str, Setting]] = []
    may_add = "control.harmonics" in values and not leg.kind.needs_structure
    plain = _is_predictable(leg.adopting(values))
    if may_add and plain and (harmonic := model.meeting()):
        others.append({"control.law": law_for("orbit"), "control.harmonics": harmonic})
    if plain and not found:
        others.append({"control.law": law_for("late resonance")})
    for changes in others:
        other = _designed(leg.adopting(values | changes), leg.automatic, model.modes, noise)
        if other and other.severity == 1 and (other.decay >= BRISK_DECAY or not found):
            return other, changes
    return found, {}


def _is_predictable(leg: Leg) -> bool:
    """Whether a resonance may take the law that predicts."""
    return leg.control.harmonics == 1 and not leg.kind.sustains_itself


def _is_late(leg: Leg) -> bool:
    return _is_predictable(leg) and leg.setup.latency > LATE * leg.samples


def _keys_of(leg: Leg, last: Chosen) -> tuple[str, ...]:
    return tuple(key for key in last.values if key.partition(".")[2] in leg.law.settings)


def beyond_the_design(leg: Leg, last: Chosen, place: float) -> float:
    """Where a resonance at `place` may go on to, if it has outgrown a first design, and else 0."""
    if not place or leg.control.law != law_for("resonance"):
        return 0.0
    prospect = dataclasses.replace(leg.kind.prospect(), reached=place)
    model = DesignModel(prospect, Modes.of(last.modes))
    low, high = prospect.band
    if not (low < high and model.bent_there()):
        return 0.0
    return min(max(place * (place / model.natural) ** 0.6, low), high)


def redesign(leg: Leg, last: Chosen, fault: Fault | None, place: float = 0.0) -> Choices | Failure:
    """Another controller, as the `last` one failed on the rig, or else was for a shorter delay.

    `place` is the frequency of any large orbit at which it failed or soon would, in rad/s.
    """
    modes, law = Modes.of(last.modes), last.values.get("control.law")
    may_predict = law == leg.control.law == law_for("resonance") and _is_predictable(leg)
    keys, designed = _keys_of(leg, last), None
    if not (late := may_predict and _is_late(leg)):
        designed = _designed(leg, keys, modes, last.noise, fault, place)
    # Stiff feedback holds what a stop throws back. The law that predicts follows the orbit in hand,
    # and so may hold one that no fixed filter does.
    others: list[Purpose] = ["late resonance"] if late else ["orbit", "late resonance"]
    for purpose in others if late or (may_predict and fault != "too strong") else ():
        if designed and (designed.severity == 1 or purpose != "orbit"):
            break
        other = leg.adopting({"control.law": law_for(purpose)})
        own = tuple(f"control.{name}" for name in other.law.settings)
        better = _designed(other, own, modes, last.noise)
        if not designed or (better and better.severity > designed.severity):
            leg, keys, designed = other, own, better
    found = _controller(leg, keys, modes, last.noise, designed)
    if isinstance(found, Failure):
        return found
    was = fault or ("for a resonance that bends less" if place else "for a shorter delay")
    findings = f"the controller was {was}; now {found.findings}"
    chosen: dict[str, Setting] = {"control.law": leg.control.law} if law else {}
    return replace(found, values=chosen | found.values, findings=findings)


def delay_advice(rig: ControlledRig, last: Chosen) -> str:
    """What shorter delay would allow a better controller than the `last`, if any would."""
    leg, setup = rig.leg, rig.leg.setup
    if not rig.bending:
        brief = _brief(leg, _keys_of(leg, last))
        model = DesignModel(leg.kind.prospect(), Modes.of(last.modes))
        return shorter_delay(brief, model, last.noise)
    path, reaction = (rig.drive.path, rig.drive.reaction) if rig.drive else (1.0, 0.0)
    forcing = leg.forcing.amplitude / path, reaction / path
    swept = "resonance" if leg.kind.resonant else leg.continuation.parameter
    growth = rig.bending.fastest_growth(leg.parameters, leg.scale, swept, forcing)
    latency = SURELY_HELD / growth * leg.frequency * leg.samples if growth else math.inf
    return advice_on_latency(setup, latency) if latency < setup.latency else ""


def _brief(leg: Leg, keys: tuple[str, ...]) -> Brief:
    return Brief(leg.setup, leg.regime, leg.forcing.frequency, keys)


def _designed(
    leg: Leg,
    keys: tuple[str, ...],
    modes: Modes,
    noise: float,
    fault: Fault | None = None,
    place: float = 0.0,
) -> Design | None:
    brief = _brief(leg, keys)
    prospect = dataclasses.replace(leg.kind.prospect(), reached=place)
    model = DesignModel(prospect, modes)
    if model.resonant and leg.law.predicts:
        return design_late(brief, model, noise, fault)
    if leg.law.selective and not model.resonant:
        return None
    model = DesignModel(prospect, model.joined())
    # One that has been outgrown was not too weak, but made for other orbits.
    found = design(brief, model, noise, None) if model.outgrown and fault == "too weak" else None
    if not found or found.control == leg.control:
        found = design(brief, model, noise, fault)
    # A weak mode below the main one may be the record's drift. The rig will tell.
    if found is None and (fewer := model.without_slower_modes()):
        found = design(brief, DesignModel(prospect, fewer), noise, fault)
    return found


def _controller(
    leg: Leg, keys: tuple[str, ...], modes: Modes, noise: float, found: Design | None
) -> Choices | Failure:
    """A design as the choices for these keys; or why there is none."""
    if found is None:
        model = DesignModel(leg.kind.prospect(), modes)
        if not leg.law.predicts and (advice := shorter_delay(_brief(leg, keys), model, noise)):
            return Failure("late", f"no controller would hold this rig past a fold. {advice}")
        return Failure(
            "late" if leg.setup.latency > leg.samples else "diverged",
            f'no settings of control.law = "{leg.control.law}" would hold this rig past a '
            "fold; raise limits.command, or shorten the delay with a lower rig.latency or more "
            "rig.samples_per_period. For equilibria, raise forcing.frequency",
        )
    names = [name for name in leg.law.settings if f"control.{name}" in keys]
    values = {f"control.{name}": getattr(found.control, name) for name in names}
    return Choices(values, found.promise, modes.flattened(), noise)
