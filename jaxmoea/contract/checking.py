"""Trying the rules, and explaining those that are broken."""

import sys
import textwrap
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.common import checks
from jaxmoea.common.user_code import user_traceback
from jaxmoea.contract import hard_inputs, kinds, methods, modes
from jaxmoea.contract.design import design_problem
from jaxmoea.contract.trial import BrokenRuleError, Rule, Trial

RULES: dict[str, Rule] = {
    rule.check.__name__: rule
    for module in (methods, hard_inputs, modes, kinds)
    for rule in module.RULES
}
_BASIC = *methods.RULES, hard_inputs.fronts  # If one is broken, the later rules tell nothing new.


def check_algorithm(
    algorithm: type[Algorithm],
    *,
    options: Mapping[str, Any] | None = None,
    only: Iterable[str] | None = None,
    skip: Iterable[str] = (),
    progress: bool | None = None,
) -> str:
    """Try your algorithm by the rules that the built-in ones keep, and say that it passed.

    Args:
        algorithm: a subclass of `Algorithm`.
        options: keywords for its constructor.
        only, skip: names of rules to try, or to leave out.
        progress: name each rule on stderr. The default does so on a terminal.

    Raises:
        AssertionError: with the cause and the remedy for each rule that is broken.
    """
    if not (isinstance(algorithm, type) and issubclass(algorithm, Algorithm)):
        raise TypeError(
            f"algorithm={algorithm!r} is not a subclass of jm.Algorithm; pass the class itself, "
            "and any settings as options={...}."
        )
    wanted, skipped = _named("only", RULES if only is None else only), _named("skip", skip)
    names = [name for name in RULES if name in wanted - skipped]
    if not names:
        raise ValueError("only and skip leave no rule to try; name at least one.")
    trial, failures = Trial(algorithm, dict(options or {})), dict[str, str]()
    trial.build(design_problem())  # A mistake in the options is no fault of the algorithm.
    progress = sys.stderr.isatty() if progress is None else progress

    untried = len(names)
    for name in names:
        untried -= 1
        if failure := _failure(RULES[name], trial):
            failures[name] = failure
        if progress:
            print(f"{name}: {'BROKEN' if failure else 'kept'}", file=sys.stderr)
        if failure and RULES[name] in _BASIC:
            break
    if failures:
        raise AssertionError(_explanation(algorithm.__name__, failures, len(names), untried))
    count = f"{len(names)} of the" if len(names) < len(RULES) else "all"
    left = f" The other {len(RULES) - len(names)} were not tried." * (len(names) < len(RULES))
    return f"{algorithm.__name__} keeps {count} {len(RULES)} rules.{left}"


def _named(argument: str, names: Iterable[str]) -> set[str]:
    return {
        checks.one_of(argument, n, RULES) for n in ([names] if isinstance(names, str) else names)
    }


def _failure(rule: Rule, trial: Trial) -> str:
    """The cause and the remedy; empty if the rule is kept."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # Advice on settings that a rule chose.
            rule.check(trial)
    except BrokenRuleError as error:
        place, cause, remedy = "", str(error), error.remedy or rule.remedy
    except Exception as error:
        place, remedy = user_traceback(error), rule.remedy
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    else:
        return ""
    return (
        f"{place}{textwrap.fill(f'Cause: {cause}', 96)}\n{textwrap.fill(f'Remedy: {remedy}', 96)}"
    )


def _explanation(name: str, failures: dict[str, str], count: int, untried: int) -> str:
    parts = [f"{name} breaks {len(failures)} of {count - untried} rules that were tried."]
    first_with: dict[str, str] = {}
    for rule, failure in failures.items():
        first = first_with.setdefault(failure.partition("Remedy:")[0], rule)
        text = failure if first == rule else f"Cause: the same as for {first}."
        parts.append(f"{rule}: {RULES[rule].check.__doc__}\n{textwrap.indent(text, '    ')}")
    if untried:
        parts.append(f"The other {untried} rules depend on this one, and were not tried.")
    parts.append(
        f"To try only these again, pass only={list(failures)}. If {name} breaks a rule by "
        "design, name that in skip."
    )
    return "\n\n".join(parts)
