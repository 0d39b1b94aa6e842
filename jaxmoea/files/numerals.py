"""Numbers as people write them: with either decimal mark, thousands separators and units."""

import re
import unicodedata
from collections.abc import Iterable

_NUMERAL = r"[+-]?[.,]?\d[\d.,' ’]*(?:[eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"{_NUMERAL}|[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(\1\d{3})*")
_CURRENCY = "[$€£¥₹]"
_UNIT = rf"(?:[^\W\d_]|[%‰°]|{_CURRENCY})[^\s,;:]{{0,11}}"
_QUANTITY = re.compile(rf"([+-]?)({_CURRENCY} ?)?({_NUMERAL})(?<! )( ?{_UNIT})?")
_MISSING = re.compile(r"|[-–—?]|n/?a|none|null|#(n/a|[a-z/0]+[!?])", re.IGNORECASE)
# Such as 10², 1½ and 2×10⁻³, whose digits must not be run together.
_TYPESET = re.compile(
    rf"[+−-]?{_CURRENCY}?(\d[\d.,\s]*([eEx×·*]\s*\d*)?)?[⁺⁻]?[²³¹¼-¾⁰⁴-⁹₀-₉⅐-⅟①-⓿]"
)


def plain(field: str) -> str:
    """A number with wide digits, a typeset minus or fixed spaces in ASCII; other text as it is."""
    if field.isascii() or _TYPESET.match(field):
        return field
    narrow = _narrow(field)
    return narrow if is_number(narrow) or is_missing(narrow) else field


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field)) and not field.endswith(",") and not _is_list(field)


def is_missing(field: str) -> bool:
    """Whether the field is empty, or is a usual word for that."""
    return bool(_MISSING.fullmatch(field))


def split_unit(field: str) -> tuple[str, str]:
    """The number and the unit of a field such as "3 kg" or "$5". Others have no unit.

    >>> split_unit("1,200.5 EUR"), split_unit("-$5"), split_unit("1e5"), split_unit("steel")
    (('1,200.5', ' EUR'), ('-5', '$'), ('1e5', ''), ('steel', ''))
    """
    if not field.isascii() and _TYPESET.match(field):
        return field, ""
    match = _QUANTITY.fullmatch(_narrow(field))
    if not match or not is_number(match[1] + match[3]):
        return field, ""
    return match[1] + match[3], (match[2] or "") + (match[4] or "")


def is_quantity(field: str) -> bool:
    """Whether the field is meant as a number, with a unit or without."""
    return is_number(field) or bool(split_unit(field)[1] or _TYPESET.match(field))


def decimal_mark(fields: Iterable[str]) -> str | None:
    """The mark that the first field to leave no doubt has, if there is one."""
    for field in fields:
        marks = [character for character in field if character in ".,"]
        if marks and not _GROUPED.fullmatch(field) and is_number(field):
            return marks[-1]
        if len(marks) > 1 and _GROUPED.fullmatch(field):
            return "." if marks[0] == "," else ","
    return None


def may_be_thousands(field: str, marks: str) -> bool:
    """Whether one of `marks` may be the field's decimal mark or separate thousands, as in 1,234."""
    match = _GROUPED.fullmatch(field)
    return bool(match and match[1] in marks)


def to_float(field: str, decimal: str) -> float:
    """The field's value. The error says what is wrong with a field that has none."""
    if decimal == "." and "_" not in field:
        try:
            return float(field)
        except ValueError:
            pass
    if _TYPESET.match(field):
        raise ValueError(f"{field!r} is not a plain number, such as 100, 0.5 or 2e-3")
    if not _NUMBER.fullmatch(field):
        raise ValueError(f"{field!r} is not a number" if field else "a value is missing")
    whole, mark, fraction = field.lower().partition(decimal)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[^\d+-]", "", whole)
    try:
        if decimal == "," and "." in whole:
            raise ValueError
        return float(f"{whole}{'.' if mark else ''}{fraction}".replace("d", "e"))
    except ValueError:
        raise ValueError(
            f"{field!r} is not a number with {decimal!r} as its decimal mark"
        ) from None


def _narrow(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _is_list(field: str) -> bool:
    """Whether the field is several numbers, as "0.1,0.9" is and "1,234.5" is not."""
    if sum(map(field.count, ".,' ’")) < 2 and " " not in field:
        return False
    whole = re.sub(r"[.,]\d*([eEdD][+-]?\d+)?$", "", field)
    return not _GROUPED.fullmatch(whole)
