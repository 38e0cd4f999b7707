"""What to tell the user when a run gives up: the likely cause, and the way out."""

from collections.abc import Sequence

from foldtrack.methods.continuation.local_model.slow_states import SlowStates
from foldtrack.methods.legs.leg import Leg, Tuning
from foldtrack.methods.legs.requests import Halt, Unheld
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.delay import held_back
from foldtrack.methods.signals.envelope import phasors
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.signals.remainder import control_is_left, highest_harmonic
from foldtrack.protocols.events import Jump, Orbit, Point
from foldtrack.protocols.messages import Failure
from foldtrack.protocols.origin import Setting

# A harmonic of this share of the fundamental is taken to be in resonance. Off resonance, a cubic
# spring gives a few per cent.
RESONATING = 0.2
WITHIN_NOISE = (
    "The points' errors are as large as the step. The amplifier may clip, the rig may drift, or a "
    "disturbance may lie near the forcing's frequency. If none of those holds, lower "
    "continuation.tolerance, or start again with scales that suit the branch"
)
SLIPS = (
    "It was lost twice in one place, on a rig that was found unchanged. So unless the amplifier "
    "clips or keeps dropping out, the controller is too weak"
)
#: What the run chooses where the delay leaves it only a stepped sine.
NO_FEEDBACK: dict[str, Setting] = {"control.law": "none", "control.gain": 0.0}


def may_step_instead(leg: Leg) -> bool:
    """Whether a stepped sine could give the stable part of all that the leg is for."""
    needs_feedback = leg.kind.frees or leg.start.spin_up or leg.origin or leg.folds.parameter
    return not (needs_feedback or leg.stability.measure or isinstance(leg.course, Tuning))


def missing_part(leg: Leg, jumps: Sequence[Jump], reason: str, advice: str) -> str:
    places = ", and ".join(f"at {leg.where(jump)}" for jump in jumps)
    return (
        f"the branch lacks unstable orbits, and any others that only they lead to. The stepped "
        f"sine jumped {places}. It took the place of feedback, as {reason}"
        + (advice and f". {advice}")
    )


def what_showed(slow: SlowStates | None, last: Point | None) -> str:
    """What the records near the last point have shown that one mode does not have, if anything."""
    if slow and slow.measured:
        return f"There {slow}"
    if last and last.seems_stable is False and len(last.coefficients) > 1:
        return "There the rig's own transients grow as an oscillation, as past a torus bifurcation"
    return ""


def at_dead_end(leg: Leg, orbit: Orbit) -> str:
    """A harmonic that is not solved for may have folds of its own, which nothing holds."""
    waveform, solved = unpack(getattr(orbit, "response", b"")), leg.control.harmonics
    if solved and len(waveform):
        harmonics = phasors(project(waveform, highest_harmonic(solved, len(waveform))))
        if abs(harmonics[solved + 1 :]).max(initial=0.0) > RESONATING * abs(harmonics[1]):
            return f"It seems that {control_is_left(solved, harmonics).detail}"
    return (
        "The branch ends there, or has a corner or a jump that no feedback can hold; or the "
        "amplifier clips, or the rig has changed"
    )


def at_limit(leg: Leg, failure: Failure) -> str:
    """The drive for a measured forcing is the run's own answer to what the amplifier does."""
    if failure.overdriven:
        return (
            f"{failure.detail}. The shaker may need that drive for the force, or the amplifier may "
            f"clip or drop out; look at the channel {leg.setup.force} before you change the limit"
        )
    return failure.detail


def candidates(*, sound: bool, own_design: bool) -> str:
    """What may have thrown a controller that has held orbits, on a rig that may be `sound`."""
    others = "The controller may not suit the rig there, or the amplifier may clip or drop out"
    if sound:
        others = f"The rig was found unchanged. {others}, or the rig may be knocked repeatedly"
    else:
        others += ", or it, the sensor or the specimen may have failed or changed"
    cure = "give a [control] table of your own" if own_design else "leave control.gain unset"
    return f"{others}. If you find no fault in the rig, {cure}"


def after_loss(leg: Leg, failure: Failure, *, own_design: bool, held: bool) -> str:
    """`held` says whether the controller has ever held an orbit but the first."""
    if failure.cause == "unreadable":
        return "Check the sensor and the link to the rig"
    if own_design:
        room = "Shorten" if held else "Raise limits.command, shorten"
        return (
            f"The run can design no better controller. {room} rig.latency, or give a [control] "
            "table of your own"
        )
    control = leg.control
    shape = leg.law.settings[1]
    if failure.cause == "too strong":
        advice = f"Try a lower control.gain than {abs(control.gain):g}, or a lower control.{shape}"
    elif not held:
        advice = (
            "That is a stable orbit. So unless the rig was knocked, check the sign of "
            f"control.gain, and control.{shape}"
        )
    else:
        advice = f"Try a higher control.gain than {abs(control.gain):g}"
    if held_back(leg.setup):
        delay = leg.setup.latency / leg.setup.samples
        advice += f"; or lower rig.latency, as the loop's delay is {delay:.2g} periods"
    return f"{advice}; or leave the gain unset, and the run designs a controller"


def no_start(leg: Leg, failure: Failure) -> Halt:
    if failure.cause == "refused":
        return Unheld("failed", f"a limit is in the way at the start: {failure.detail}")
    if failure.cause == "unreadable":
        return Halt("failed", f"nothing could be measured at the start: {failure.detail}")
    if leg.origin:
        what = "other branch" if leg.switches else "orbit"
        return Halt("failed", f"no {what} was found at {leg.origin.place}: {failure.detail}")
    return Unheld(
        "failed",
        f"no stable orbit was found at the start: {failure.detail}",
        advice="Start where the free rig has a stable periodic motion",
    )
