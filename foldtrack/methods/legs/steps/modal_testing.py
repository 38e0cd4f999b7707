"""A survey's broadband test: the probe alone, for long enough to show every mode in the band.

The loop stays open. The probe is sized as for the design of a controller. If the record then shows
that it bent a mode, or left one in doubt, one more is taken at a better size and length.
"""

import math
from functools import partial

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.control.probing import probe_limits
from foldtrack.methods.evidence import LIKELY
from foldtrack.methods.identify.modal import UNLISTED, Record, modal_test
from foldtrack.methods.legs.leg import Broadband
from foldtrack.methods.legs.requests import Plan, Procedure, Setback
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.designing import think
from foldtrack.methods.legs.steps.following_on import come_to_rest
from foldtrack.methods.legs.steps.probing import GENTLER, RECORD_PERIODS, applied_in, try_probe
from foldtrack.methods.legs.steps.starting import start_of
from foldtrack.methods.signals.channels import COEFFICIENTS, digests_in
from foldtrack.protocols.events import ModalTest
from foldtrack.protocols.messages import Failure, Measurement

# A record has this many cycles of the band's lowest frequency, and this many lines in the band.
_CYCLES, _LINES = 100, 300
# The largest amplitude of a mode that counts as small, in response scales; and the standard error
# that is wanted of a damping ratio, as a share of it.
_SMALL, _WANTED = 0.05, 0.03
# The most by which a second record is longer, and louder.
_LONGER, _LOUDER = 4.0, 3.0


def find_modes(session: Session, course: Broadband) -> Plan[None]:
    yield from come_to_rest(session)
    rig, position, leg, first = session.rig, start_of(session), session.leg, course.first
    look = yield from rig.hold(position, "free", periods=RECORD_PERIODS + 1, guarded=False)
    low, high = course.band
    if first:
        size, seconds = first.probe, first.seconds / 2
    else:
        size = (yield from try_probe(rig, position, rig.rows(look.response))).size
        seconds = max(_CYCLES / low, _LINES / (high - low))
    found = yield from _test(session, course, look, size, seconds)
    largest = max((mode.amplitude for mode in found.modes), default=0.0)
    room = _SMALL * leg.scale / largest if largest else _LOUDER
    doubts = [mode.damping_error / mode.damping_ratio / _WANTED for mode in found.modes]
    unsure = not found.modes or any(remark.startswith(UNLISTED) for remark in found.remarks)
    if not first and ((doubt := max([*doubts, 2.0 * unsure])) > 1 or room < 1 / 2):
        louder = min(room, _LOUDER, probe_limits(leg.limits)[1] / found.probe)
        longer = float(np.clip((1.5 * doubt / louder) ** 2, 1.0, _LONGER))
        found = yield from _test(session, course, look, found.probe * louder, seconds * longer)
    yield from session.tell(found)


def _test(
    session: Session, course: Broadband, quiet: Measurement, size: float, seconds: float
) -> Procedure[ModalTest]:
    """A resonance builds up over a long record, so the guard may call for a gentler probe."""
    rig, position, leg = session.rig, start_of(session), session.leg
    periods, seed = math.ceil(seconds * leg.frequency) + 1, leg.seed % (2**31 - 1) + 2**31
    for tries_left in reversed(range(leg.continuation.recoveries + 1)):
        try:
            loud = yield from rig.hold(
                position, "free", periods=periods, probe=size, probe_seed=seed, guarded=False
            )
            break
        except Setback as setback:
            if not (setback.failure.let_go and tries_left):
                raise
            size *= GENTLER
    records = _record(session, loud), _record(session, quiet)
    probed, idle = (record.force_density(course.band) for record in records)
    if (name := leg.setup.force) and not probed > LIKELY * idle:
        detail = f"the channel {name} shows no signal of the probe; check its sensor and its cable"
        raise Setback(Failure("diverged", detail))
    known = course.first.modes if course.first else ()
    work = partial(
        modal_test, *records, course.band, measured=bool(name), order=course.order, known=known
    )
    return replace((yield from think(rig, position, work)), probe=size)


def _record(session: Session, found: Measurement) -> Record:
    """Without the first period, in which the probe came on. A channel that is unreadable is 0."""
    rig, setup = session.rig, session.rig.leg.setup
    force = rig.forces(found) if setup.force else applied_in(rig, found)
    response = rig.rows(found.response)[1:]
    rows = [list(setup.channels).index(name) for name in setup.sensors]
    digests = digests_in(found.digests, setup)[1:, rows, :COEFFICIENTS]
    channels = np.nan_to_num(digests).reshape(len(response), len(rows), COEFFICIENTS)
    # At a fixed rate a period's samples lie round its slots, which a card's period ends with.
    lag = (0.5 - setup.on_host) / setup.samples if setup.sample_rate else 0.0
    return Record(rig.leg.frequency, force[1:], response, channels, lag)
