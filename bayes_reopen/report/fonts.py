"""Finds fonts for the letters in users' names that Matplotlib's own font lacks, as in 東京."""

import warnings
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_fallback_families: list[str] = []


def find_fonts_for(text: str) -> None:
    """Make sure that figures can draw this text, or warn that no installed font can."""
    if not text.isascii():
        for letter in text:
            _find_font_for(letter)


def apply_fallback_fonts(figure: Figure) -> None:
    """Let all the figure's text fall back on the fonts that were found to be needed."""
    if not _fallback_families:
        return
    for text in figure.findobj(Text):
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *_fallback_families])))


@cache
def _find_font_for(letter: str) -> None:
    usual = font_manager.findfont(font_manager.FontProperties())
    if not letter.isprintable() or _has_letter(usual, letter):
        return
    for font in font_manager.fontManager.ttflist:
        # Matplotlib's Last Resort font has a box for every letter.
        if not font.name.startswith("Last Resort") and _has_letter(font.fname, letter):
            if font.name not in _fallback_families:
                _fallback_families.append(font.name)
            return
    warnings.warn(
        "No installed font has some letters of a name, so figures show them as boxes. Install one "
        "that does, such as Noto Sans CJK, and delete Matplotlib's font cache.",
        stacklevel=2,
    )


def _has_letter(path: str, letter: str) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # a font that was removed since Matplotlib listed it
        return False
