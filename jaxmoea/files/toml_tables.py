"""Reading TOML tables so that every mistake is reported with its key."""

import itertools
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxmoea.common import checks
from jaxmoea.files.text import decode

_KINDS = {str: "text in quotes", bool: "true or false", list: "a list", dict: "a table"}
_ODD_NAME = r"([\w-] +[\w(-]|[^\s!-~]|[%/()])"
# For a line that is not TOML, the first that fits.
_HINTS = {
    "[“”„‘’]": " Use straight quotes.",
    "[\u00a0\u202f]": " Replace the no-break space with a plain one.",
    r"[=,\[]\s*[−–]": " Write a minus as -.",
    r"=\s*-?\d+,\d+\s*([,}#]|$)": " Write numbers as 0.9 and 25_000.",
    r'"[^"]*\\': " Write a path with / or in single quotes.",
    r"[=,\[]\s*-?(\.\d|\d+\.(?!\d)|0\d)": " Write numbers as 0.5, 5.0 and 7.",
    r"=\s*(True|False|TRUE|FALSE|yes|no)\b": " Write true or false.",
    r"=\s*-?[\d.]+\s*(?![eE][-+\d])([^\W\d_]|[%°])\S*\s*([,}#]|$)": " Leave out the unit.",
    rf"""^[^="'[#]*{_ODD_NAME}[^=]*=""": ' Put the name in quotes, as in "my name" = ...',
    rf"""^\[[^"']*{_ODD_NAME}""": ' Put the name in quotes, as in [table."my name"].',
    r"=\s*(\[\s*)?(?!(true|false|inf|nan)\b)[^\W\d]": " Put text in quotes.",
    r"^[^=]*:|{[^=]*:": " Write = between a key and its value.",
    r"{[^}]*$|,\s*}": " Keep { ... } on one line, without a comma at its end.",
    r"""[\d"']\s+[\w"']""": " Put a comma between entries.",
}


def read_text(path: Path) -> str:
    """Only Unicode, since a code page is a guess, and labels and paths must be right."""
    text, is_unicode, _ = decode(path.read_bytes(), path)
    if not is_unicode:
        line = next(i for i, line in enumerate(text.split("\n"), 1) if not line.isascii())
        raise ValueError(f"{path}, line {line}: not UTF-8. Save the file as UTF-8.")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file; a syntax error quotes its line."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        line = line.strip()
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
        if re.search("overwrite|twice|Duplicate", str(error)):
            hint = " Give each name only once."
        raise ValueError(
            f"{path} is not TOML: {error}{f': {line}' if line else ''}.{hint}"
        ) from None


class TomlTable:
    """One table of the file, which knows where it stands."""

    def __init__(self, values: Any, where: str, keys: str) -> None:
        if not isinstance(values, Mapping | list | int | float) and "name" in keys.split():
            values = {"name": values}
        if not isinstance(values, Mapping):
            raise ValueError(f"{where} is {values!r}; it must be a table.")
        self.values, self.where = values, where
        for key in values:
            if key not in keys.split():
                # A key written below a [[table]] belongs to it, which is easy to overlook.
                raise self.error(key, f"there is no such key. {checks.suggest(key, keys.split())}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def place(self, key: str) -> str:
        """The full name of a key."""
        return ".".join(filter(None, [self.where, key]))

    def error(self, key: str, message: str) -> ValueError:
        """An error to raise about a key."""
        return ValueError(f"{self.place(key)}: {message}")

    @contextmanager
    def blame(self, key: str = "", context: str = "") -> Iterator[None]:
        """Report as this key's fault what goes wrong inside."""
        try:
            yield
        except OSError as error:
            raise self.error(key, f"{error.strerror}: {error.filename}.") from error
        except (ValueError, TypeError) as error:
            raise self.error(key, f"{context}{error}") from error

    def get(self, key: str, kind: type, default: Any = ...) -> Any:
        """A value of the given type. Without a default, it is required."""
        if key not in self:
            if default is ...:
                raise self.error(key, f"this key is missing; it must be {_KINDS[kind]}.")
            return default
        value = self.values[key]
        if not isinstance(value, kind):
            raise self.error(key, f"{value!r} must be {_KINDS[kind]}.")
        return value

    def count(self, key: str, default: int | None = None) -> int | None:
        """A whole number from 1."""
        with self.blame(key):
            return checks.whole_number(key, self.values[key]) if key in self else default

    def labels(self, key: str, among: list[str], default: list[str]) -> list[str]:
        """One label or a list of them, each of which must exist."""
        labels = self.values.get(key, default)
        labels = labels if isinstance(labels, list) else [labels]
        for label in labels:
            if label not in among:
                raise self.error(
                    key, f"nothing is labelled {label!r}. {checks.suggest(label, among)}"
                )
        return labels

    def entries(self, key: str, keys: str, default: Any = ...) -> list["TomlTable"]:
        """The tables of a list, numbered from 1."""
        values = self.get(key, list, default)
        if not values and default != []:
            raise self.error(key, "the list is empty; name at least one.")
        return [
            TomlTable(v, f"{self.place(key)}[{i}]", keys) for i, v in enumerate(values, start=1)
        ]

    def variants(self, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """The label and options of each combination in `grid`."""
        fixed, grid = self.get("options", dict, {}), self.get("grid", dict, {})
        for option, values in grid.items():
            if not isinstance(values, list) or not values or option in fixed:
                raise self.error(
                    f"grid.{option}", "give a list of values here, and none in options."
                )
        for values in itertools.product(*grid.values()):
            options = {**fixed, **dict(zip(grid, values, strict=True))}
            label = template = self.get("label", str, name)
            for option, value in options.items():
                label = label.replace(f"{{{option}}}", _toml_text(value))
            shown = grid if "label" in self else options
            rest = [f"{o}={_toml_text(options[o])}" for o in shown if f"{{{o}}}" not in template]
            yield " ".join([label, *rest]), options


def _toml_text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
