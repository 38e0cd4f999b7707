"""Users' words in a matplotlib figure: never markup, and in any script that a font here has."""

import textwrap
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.text import Text

_FAMILY = "DejaVu Sans"  # ships with matplotlib


@cache
def _family_with(character: str) -> str | None:
    upright = (
        f for f in font_manager.fontManager.ttflist if (f.style, f.weight) == ("normal", 400)
    )
    for font in sorted(upright, key=lambda font: (font.name != _FAMILY, font.name)):
        try:
            found = font_manager.get_font(font.fname).get_char_index(ord(character))
        except (OSError, RuntimeError):
            continue  # removed since matplotlib listed it
        if found and not font.name.startswith("Last Resort"):
            return font.name
    return None


def letter(text: Text, words: str, width: int = 70, lines: int = 1) -> None:
    """Show `words` as they are, on at most `lines` lines of `width` characters."""
    words = " ".join(words.split())
    families = {character: _family_with(character) for character in words}
    shown = "".join(character if families[character] else "\ufffd" for character in words)
    wrapped = textwrap.wrap(shown, width) if lines > 1 else [shown]
    last = " ".join(wrapped[lines - 1 :])
    if len(last) > width:
        # Names of runs tend to differ at their ends.
        last = f"{last[: width // 2]}…{last[-(width // 2) :]}"
    text.set(
        text="\n".join([*wrapped[: lines - 1], last]).strip(),
        parse_math=False,
        usetex=False,
        fontfamily=list(
            dict.fromkeys([*rcParams["font.family"], *filter(None, families.values())])
        ),
    )
