"""All that a test of the bench does to the rig. Its findings come from the journal afterwards."""

from foldtrack.methods.control.probing import probe_limits
from foldtrack.methods.legs.requests import Procedure, Setback
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.probing import RECORD_PERIODS, probed_record, try_probe
from foldtrack.methods.legs.steps.settling_freely import WATCHED_PERIODS
from foldtrack.methods.legs.steps.starting import start_of


def listen_and_probe(session: Session) -> Procedure[None]:
    rig, position, leg = session.rig, start_of(session), session.leg
    periods = max(leg.continuation.dwell, WATCHED_PERIODS)
    look = yield from rig.hold(position, "free", periods=periods, guarded=False)
    try:
        size = (
            yield from try_probe(rig, position, rig.rows(look.response)[-WATCHED_PERIODS:])
        ).size
    except Setback as setback:
        if setback.failure.cause != "noisy":
            raise
        size = probe_limits(leg.limits)[1]  # the other inputs may yet answer
    yield from probed_record(rig, position, size, 1, 2 * RECORD_PERIODS)
