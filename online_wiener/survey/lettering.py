"""A user's words in a picture: as text, never as a formula, in a font that has their letters."""

from contextlib import suppress

from matplotlib import font_manager
from matplotlib.text import Text

from online_wiener.core.text import printable


def shortened(text: str, most: int) -> str:
    """Return `text` in at most `most` characters."""
    return text if len(text) <= most else text[: most - 1] + "…"


def set_plain_text(label: Text, text: str) -> None:
    """Show `text` as it is, with a question mark for a character that no installed font has."""
    text, font = printable(text), label.get_fontproperties()
    families = list(font.get_family())
    missing = _missing(set(text), font_manager.findfont(font))
    for family in _other_families() if missing else ():
        other = font.copy()
        other.set_family(family)
        with suppress(OSError, RuntimeError, ValueError):  # a font that is damaged or gone
            path = font_manager.findfont(other, fallback_to_default=False, rebuild_if_missing=False)
            if (left := _missing(missing, path)) != missing:
                families, missing = [*families, family], left
        if not missing:
            break
    shown = "".join("?" if character in missing else character for character in text)
    label.set(text=shown, fontfamily=families, parse_math=False, usetex=False)


def _missing(characters: set[str], path: str) -> set[str]:
    font = font_manager.get_font(path)
    return {character for character in characters if not font.get_char_index(ord(character))}


def _other_families() -> list[str]:
    """Last Resort is left out, since it draws only a box for each script."""
    fonts = font_manager.fontManager.ttflist
    plain = {font.name for font in fonts if (font.style, font.weight) == ("normal", 400)}
    return sorted(name for name in plain if not name.startswith("Last Resort"))
