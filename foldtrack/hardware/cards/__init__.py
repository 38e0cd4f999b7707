"""Ready drivers, which `rig.port` selects: `audio` for sound cards, and `nidaq` for NI-DAQmx.

`base` has all that they share. A maker's library is optional, and is loaded only to reach a card.
"""

from foldtrack.hardware.cards.audio import SoundCard
from foldtrack.hardware.cards.base import ReadyCard
from foldtrack.hardware.cards.nidaq import NiCard

CARDS: dict[str, type[ReadyCard]] = {"audio": SoundCard, "nidaq": NiCard}


def card_at(port: str) -> type[ReadyCard] | None:
    scheme, found, _ = port.partition("://")
    return CARDS.get(scheme.lower()) if found else None
