"""Users' names as plain text in a figure, whichever fonts are installed and whether TeX is on."""

from functools import cache
from itertools import accumulate

from matplotlib import font_manager, rcParams
from matplotlib.text import Text

FONT = "DejaVu Sans"  # Matplotlib ships it, so widths measured in it are the same everywhere
_TEX = {char: "\\" + char for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "…": r"\ldots{}",
    "ℓ": r"$\ell$",
    "≤": r"$\leq$",
}
_TEX_LETTERS = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿ"  # need no package


def label(name: str, longest: float = 18) -> str:
    """Fit a name into the width of about `longest` letters, and keep it from being read as TeX.

    A letter that cannot be drawn is spelled as its code point.
    """
    letters = [char if _can_draw(char) else f"[{ord(char):X}]" for char in name]
    widths, room = [width(letter) for letter in letters], 0.59 * longest
    if sum(widths) > room:  # similar names tend to differ at their ends
        tail = max(1, sum(total < 0.35 * room for total in accumulate(reversed(widths))))
        head = sum(total < room - 1 - sum(widths[-tail:]) for total in accumulate(widths))
        letters[head : len(letters) - tail] = "…"
    return escaped("".join(letters))


def escaped(text: str) -> str:
    """Return what Matplotlib must be given to show `text` as it is."""
    if rcParams["text.usetex"]:
        return "".join(_TEX.get(char, char) for char in text)
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def add_fonts(*texts: Text) -> None:
    """Put fonts that have each text's letters behind its own."""
    for text in texts:
        needed = {_font_for(char) for char in text.get_text() if not char.isascii()}
        further = sorted(font for font in needed if font and font not in text.get_fontfamily())
        if further:
            text.set_fontfamily([*text.get_fontfamily(), *further])


def width(text: str) -> float:
    """Return about how wide a text is, in units of its font size."""
    return sum(map(_ems, text))


def _can_draw(char: str) -> bool:
    if not char.isprintable():
        return False
    if rcParams["text.usetex"]:
        return char.isascii() or char in _TEX or char in _TEX_LETTERS
    return _font_for(char) is not None


@cache
def _font_for(char: str) -> str | None:
    if char.isascii():
        return FONT
    upright = [
        f for f in font_manager.fontManager.ttflist if f.style == "normal" and f.weight == 400
    ]
    for font in sorted(upright, key=lambda f: (f.name != FONT, "Sans" not in f.name, f.name)):
        try:
            usable = "Last Resort" not in font.name and "Emoji" not in font.name
            if usable and font_manager.get_font(font.fname).get_char_index(ord(char)):
                return font.name
        except (OSError, RuntimeError):  # a font that has gone, or is damaged
            continue
    return None


@cache
def _ems(char: str) -> float:
    font = font_manager.get_font(font_manager.findfont(FONT))
    font.set_size(100, 72)
    known = font.get_char_index(ord(char))
    return font.load_char(ord(char)).linearHoriAdvance / 6553600 if known else 1.0
