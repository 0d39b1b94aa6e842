"""`jaxmoea list`."""

import argparse
import inspect
import re
import textwrap
from inspect import Parameter

from jaxmoea import problems
from jaxmoea.algorithms import ALGORITHMS
from jaxmoea.studies.measures import UNARY
from jaxmoea.studies.sources import algorithm_class, algorithm_options


def main(options: argparse.Namespace) -> int:
    if options.algorithm:
        cls = algorithm_class(options.algorithm)
        text = inspect.getdoc(cls) or ""
        is_signature = text.startswith(f"{cls.__name__}(")  # What a dataclass has for no docstring.
        print(f"{cls.__name__ if is_signature else text}\n\nOptions, with their defaults")
        for name, default in algorithm_options(cls).items():
            print(f"  {name}" + (" (required)" if default is Parameter.empty else f"={default!r}"))
        return 0

    print("Algorithms (`jaxmoea list NAME` shows the options)")
    for name, cls in ALGORITHMS.items():
        summary = (inspect.getdoc(cls) or "").partition("\n")[0]
        print(f"  {name:<13}{summary}")
    print("  Name your own as FILE.py:NAME.\n\nProblems")
    families: dict[str, list[str]] = {}
    for name in problems.names():
        family = re.fullmatch(r"(\D+)\d+", name)
        families.setdefault(family[1] if family else "", []).append(name)
    for names in families.values():
        _print_names(names)
    print("\nIndicators")
    _print_names(list(UNARY))
    return 0


def _print_names(names: list[str]) -> None:
    print(textwrap.fill(" ".join(names), 80, initial_indent="  ", subsequent_indent="  "))
