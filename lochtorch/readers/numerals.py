"""Complex numbers as NumPy, MATLAB, Mathematica, Julia, R and spreadsheets write them."""

import cmath
import re
from collections.abc import Iterable
from itertools import islice

MAX_LENGTH = 200

PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000\f\v", " ")
    | dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u2060", "")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u2148\U0001d456", "i")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1C)}
    | dict.fromkeys((chr(code) for code in range(0xDC80, 0xDD00)), "\ufffd")
)
"""For ``str.translate``: typographic signs, spaces and quotes as their plain forms."""

_DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:(?:[ed]|\*\^)[+-]?[0-9]+)?"
_REAL = rf"{_DECIMAL}(?:/{_DECIMAL})?"
_UNIT = r"(?:(?<=[0-9*])im|i|j)"
_IMAGINARY = rf"(?:{_REAL}\s*\*?\s*)?{_UNIT}(?:/{_DECIMAL})?|{_UNIT}\*?{_REAL}"
_NUMBER = re.compile(
    rf"(?P<sign>[+-]?)\s*(?:(?P<real>{_REAL})"
    rf"(?:\s*(?P<between>\+\s*-|[+-])\s*(?P<imaginary>{_IMAGINARY}))?|(?P<alone>{_IMAGINARY}))"
)
_PAIR = re.compile(rf"\(\s*([+-]?{_DECIMAL})\s*,\s*([+-]?{_DECIMAL})\s*\)", re.IGNORECASE)
ERROR_BAR = re.compile(
    r"(?<=[0-9ij)]) ?(?:±|\+/-) ?[0-9.][0-9.,]*(?<!,)(?:[eE][+-]?[0-9]+)?(?![\w.])"
    r"|(?<=[0-9])\([0-9]{1,3}\)"
)
"""The end of `0.45 ± 0.01` or of `0.450(12)`."""

_PLACEHOLDER = re.compile(
    r"[-+(]*(?:nan|inf|infinity)(?:[-+ij)].*)?|na|n/a|n\.a\.|none|null|true|false|missing"
    r"|indeterminate|[-?.]{1,2}|\.\.\.|#.*|=.*[0-9].*|.*\b(?:sqrt|exp|pi)\b.*[0-9].*|.*√.*"
)
_DIGITS = re.compile(r"([0-9]*)[.,]([0-9]+)(?:(?:[ed]|\*\^)([+-]?[0-9]{1,3}))?")
_DATE = re.compile(r"[0-9]{1,4}([-./])[0-9]{1,2}\1[0-9]{2,4}\b")


def parse_number(text: str, *, decimal_comma: bool = False) -> complex | None:
    """The finite number that `text` spells, or None."""
    if len(text) > MAX_LENGTH:
        return None
    text = text.lower()
    if decimal_comma and "," in text:
        if "." in text or re.search(r",(?![0-9])", text):
            return None
        text = text.replace(",", ".")
    bracketed = text.startswith("(") and text.endswith(")")
    match = _NUMBER.fullmatch(text[1:-1].strip() if bracketed else text)
    if match is None:
        return None
    imaginary = match["imaginary"] or match["alone"]
    if bracketed and not imaginary:
        return None  # In accounting formats, (0.5) is negative.
    sign = match["between"] or match["sign"]
    try:
        value = complex(
            _signed(match["sign"], match["real"]) if match["real"] else 0.0,
            _signed(sign, _coefficient(imaginary)) if imaginary else 0.0,
        )
    except ZeroDivisionError:
        return None
    return value if cmath.isfinite(value) else None


def pairs_to_numbers(line: str) -> list[str] | None:
    """Respell a line made only of `(re,im)` pairs, as C++, Fortran and Octave write them."""
    if _PAIR.sub("", line).strip(" \t,;"):
        return None
    return [f"{real}+{imaginary.lstrip('+')}j" for real, imaginary in _PAIR.findall(line)]


def resembles_number(text: str) -> bool:
    """Whether `text` is a number or a failed attempt at one, and so must not pass for a title."""
    text = text[:MAX_LENGTH].lower()
    if parse_number(text) is not None or _PLACEHOLDER.fullmatch(text):
        return True
    if _DATE.match(text):
        return False
    if re.match(r"[-+(~<>≈\s]*(?:[0-9]*[.,][0-9]|[ol][.,][0-9])", text):
        return True
    starts_with_digit = re.match(r"[-+(~≈\s]*\d", text) is not None
    return starts_with_digit and not re.search(r"[^\W\d]{3}|[>⟩]$", text)


def last_digit(cells: Iterable[str]) -> float:
    """The value of the last digit that the largest entries were rounded to, and 0.01 at most.

    A short entry such as 0.5 is taken to have as many significant digits as the longest.
    """
    digits, magnitude = 0, -99
    for cell in islice(cells, 4096):
        for whole, fraction, power in _DIGITS.findall(cell.lower()):
            if significant := len((whole + fraction).lstrip("0")):
                digits = max(digits, significant)
                magnitude = max(magnitude, significant - len(fraction) + int(power or 0))
    return min(10.0 ** (min(magnitude, 0) - digits), 0.01) if digits else 0.0


def _coefficient(imaginary: str) -> str:
    text = re.sub(rf"\s*\*?\s*{_UNIT}\*?", "", imaginary)
    return f"1{text}" if not text or text.startswith("/") else text


def _signed(sign: str, text: str) -> float:
    numerator, *denominators = text.replace("*^", "e").replace("d", "e").split("/")
    value = float(numerator)
    for denominator in denominators:
        value /= float(denominator)
    return -value if "-" in sign else value
