"""Lining commands up with the motion that they caused.

A command acts the setup's `latency` after the reading that it answers. That is the loop's whole
delay, in slots of the grid. While it is a small part of a period, a record holds the commands as
they were computed, and its reader shifts them: what falls off one end lies where the windows
vanish. After a longer delay it would not. A record then holds the commands as they acted, and
begins only once its order has reached the rig.
"""

import math

from foldtrack.protocols.setup import Setup

# The share of a period that counts as small. A window has under 1% of its height there.
_SMALL = 1 / 8
#: The share by which hardware may miss `rig.sample_rate`. Crystals are thirty times better, but the
#: nearest divider of a card's clock may be this far from a round number.
RATE_TOLERANCE = 3e-3


def slots_for(samples: float, slots: int, frequency: float, rate: float) -> int:
    """Those that cover so many samples at a fixed rate, where a period has `slots`."""
    return math.ceil(samples * slots * frequency / (rate * (1 - RATE_TOLERANCE)))


def held_back(setup: Setup) -> int:
    """The samples by which the controller delays the commands in its reports."""
    late = setup.latency > _SMALL * setup.samples
    return setup.latency if late and not setup.takes_setpoints else 0


def left_to_shift(setup: Setup) -> int:
    """The samples by which a record's commands have yet to be delayed."""
    return 0 if setup.takes_setpoints else setup.latency - held_back(setup)


def periods_on_the_way(setup: Setup, samples: int) -> int:
    """Those of so many samples between the host's feedback taking an order, and its record."""
    return math.ceil(held_back(setup) / samples - _SMALL) if setup.on_host else 0


def periods_late(setup: Setup, samples: int) -> float:
    """Those of so many samples from giving an order to seeing it act.

    A device with a locked clock takes orders, and reports, only a whole period at a time.
    """
    return setup.latency / samples + (not (setup.on_host or setup.takes_setpoints))


def probe_start(setup: Setup, samples: int) -> int:
    """The sample of a record at which its probe began to act. It may lie before the first."""
    return setup.latency - periods_on_the_way(setup, samples) * samples
