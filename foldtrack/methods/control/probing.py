"""The probe: a seeded random binary signal, simple enough for a microcontroller."""

from collections.abc import Iterator

from foldtrack.protocols.campaign import Limits

# Puts the probe's power below the eighth harmonic, where the models are fitted. The firmware has
# the same number, so it cannot change.
LEVELS_PER_PERIOD = 8
#: The first probe on an unknown rig, as a share of limits.command, or of 1 if there is none.
FIRST_PROBE = 1e-6
#: From one trial to the next. An effect that hid in the noise is then still within the aim.
MOST_GROWTH = 10.0
# The share of that limit at which a sensor that ought to show something is taken for dead.
_BLIND = 0.03


def probe_limits(limits: Limits) -> tuple[float, float]:
    """The largest probe while the sensor may be dead, and once it is known to work."""
    limit = min(filter(None, (limits.command, limits.drive)), default=0.0)
    return (_BLIND * limit, limit / 2) if limit else (1 / FIRST_PROBE,) * 2


def probe_signal(seed: int, samples_per_period: int) -> Iterator[float]:
    """±1 for each sample: the top bit of Marsaglia's xorshift32, held for an eighth of a period."""
    state = seed
    while True:
        state ^= (state << 13) & 0xFFFFFFFF
        state ^= state >> 17
        state ^= (state << 5) & 0xFFFFFFFF
        for _ in range(samples_per_period // LEVELS_PER_PERIOD):
            yield 1.0 if state >> 31 else -1.0
