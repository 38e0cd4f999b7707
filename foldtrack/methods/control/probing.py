"""The probe: a seeded random binary signal, simple enough for a microcontroller."""

from collections.abc import Iterator

# Puts the probe's power below the eighth harmonic, where the models are fitted. The firmware has
# the same number, so it cannot change.
LEVELS_PER_PERIOD = 8


def probe_signal(seed: int, samples_per_period: int) -> Iterator[float]:
    """±1 for each sample: the top bit of Marsaglia's xorshift32, held for an eighth of a period."""
    state = seed
    while True:
        state ^= (state << 13) & 0xFFFFFFFF
        state ^= state >> 17
        state ^= (state << 5) & 0xFFFFFFFF
        for _ in range(samples_per_period // LEVELS_PER_PERIOD):
            yield 1.0 if state >> 31 else -1.0
