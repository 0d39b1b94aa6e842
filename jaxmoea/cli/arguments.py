"""The commands and their arguments."""

import argparse
import ast
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from jaxmoea.version import __version__

OWN_BUDGET = 25_000
"""The evaluations for a problem that has no usual budget."""
_PROBLEM = "a built-in problem, or your own as FILE.py:NAME"
_CAMPAIGN = "a TOML file of variables and objectives, or FILE.py:NAME"
_ALGORITHM = "a built-in algorithm, or your own as FILE.py:NAME"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxmoea: error: {message}\nSee `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line. Each command names its module."""
    top = _Parser(prog="jaxmoea", description="Multi-objective optimisation in JAX.")
    top.add_argument("--version", action="version", version=f"jaxmoea {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(command=module)
        return added

    _run_arguments(command("run", "run", "Optimise one problem over many seeds."))
    _suggest_arguments(command("suggest", "suggest", "Suggest the next experiments for a sheet."))
    _explore_arguments(command("explore", "explore", "Make a page on which to explore a front."))
    _pick_arguments(command("pick", "pick", "Choose one design from a front."))
    _study_arguments(command("study", "study", "Compare algorithms on problems, from a TOML file."))
    _score_arguments(command("score", "score", "Compute indicators of fronts from any tool."))
    _export_arguments(command("export", "export", "Write a log, or a front so far, as a table."))
    _benchmark_arguments(command("benchmark", "benchmark", "Time your GPU against your CPU."))
    listing = command("list", "listing", "Name the algorithms, problems and indicators.")
    listing.add_argument("algorithm", nargs="?", help=f"show the options of {_ALGORITHM}")
    return top


def _run_arguments(run: argparse.ArgumentParser) -> None:
    add = run.add_argument
    add("problem", help=_PROBLEM)
    add("--algorithm", default="auto", metavar="NAME", help=f"{_ALGORITHM}; default: auto")
    add("--as-published", action="store_true", help="use the paper's literal reading")
    _add_options(run, "--option", "of the algorithm, such as pop_size=200")
    add("--evaluations", type=_count, metavar="N", help="a run's budget; default: the usual one")
    add("--seeds", type=_count, default=1, metavar="N", help="run seeds 0 to N - 1; default: 1")
    add("--size", type=_count, metavar="N", help="thin each front to at most N points")
    _add_reference(run)
    add("--out", type=Path, metavar="DIR", help="write the result, fronts and a page here")
    add("--overwrite", action="store_true", help="replace another run that the folder holds")
    add("--checkpoint", type=Path, metavar="DIR", help="save progress here, and resume from it")
    add("--x0", type=Path, metavar="FILE", help="starting points: a table, or a run's result")
    add("--known", type=Path, metavar="FILE", help="designs with their values, which cost nothing")
    add("--time-limit", type=float, metavar="SECONDS", help="stop all seeds after so long")
    add("--patience", type=_count, metavar="N", help="stop a seed after N evaluations with no gain")
    logs = run.add_mutually_exclusive_group().add_argument
    logs("--log", type=Path, metavar="FILE", help="keep each evaluation here; default: in --out")
    logs("--no-log", action="store_true", help="keep no log of a host function")
    add("--version", metavar="NAME", help="of a host function: its stored values are not checked")
    add(
        "--confirm",
        type=float,
        default=0.1,
        metavar="SHARE",
        help="of a noisy budget, for the front",
    )
    add("--workers", type=_count, metavar="N", help="processes that call a host function")
    add("--timeout", type=float, metavar="SECONDS", help="end a call that takes longer")
    add("--on-error", choices=("raise", "skip"), help="whether a failed call stops the run")


def _suggest_arguments(suggest: argparse.ArgumentParser) -> None:
    add = suggest.add_argument
    add("problem", help=_CAMPAIGN)
    add("sheet", type=Path, help="the experiments so far: a .csv or .xlsx file, which may be new")
    add("--count", type=_count, default=4, metavar="N", help="how many designs; default: 4")
    add("--seed", type=int, default=0, metavar="N", help="another gives other designs; default: 0")
    add("--append", action="store_true", help="add them to the sheet, as pending rows")


def _export_arguments(export: argparse.ArgumentParser) -> None:
    add = export.add_argument
    add("source", type=Path, help="a log or a run's folder; with --front, also a checkpoint")
    add("--front", action="store_true", help="write the front of all seeds, not every evaluation")
    add("--ties", action="store_true", help="the front, with other designs of the same objectives")
    _add_out(export, "a .csv or .xlsx file; default: print CSV")


def _explore_arguments(explore: argparse.ArgumentParser) -> None:
    add = explore.add_argument
    _add_out(explore, "default: an .html file in or beside the source")
    add("--log", type=Path, metavar="FILE", help="draw this log's designs behind the front")
    add("--title", help="the page's heading")
    _add_source(explore)


def _pick_arguments(pick: argparse.ArgumentParser) -> None:
    add, rule = pick.add_argument, pick.add_mutually_exclusive_group().add_argument
    add("--limit", action="append", default=[], help='such as "mass <= 3"; may be repeated')
    rule("--best", metavar="NAME", help="the best design in this objective; default: the knee")
    rule("--weights", type=_names, metavar="A=2,B=1", help="how much each objective matters")
    rule("--all", action="store_true", help="every design within the limits")
    add("--csv", action="store_true", help="print CSV")
    _add_out(pick, "also write a .csv or .xlsx file")
    _add_source(pick)


def _add_source(command: argparse.ArgumentParser) -> None:
    text = "a run's folder, a result, a checkpoint, a log, a front file or a sheet"
    command.add_argument("source", type=Path, help=text)
    command.add_argument("--problem", help=f"read a sheet of experiments by {_CAMPAIGN}")
    add = command.add_argument_group("for a front file").add_argument
    _add_reading(add)
    add("--constraints", type=_names, metavar="A,B", help="columns that are at most 0 if met")


def _add_reading(add: Callable[..., object]) -> None:
    add("--columns", type=_names, metavar="A,B", help="the objectives' columns: names, or from 1")
    add("--maximize", type=_names, metavar="A,B", help="objectives: names, from 1, or all")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--header", action=argparse.BooleanOptionalAction, help="a first line of numbers is names")
    add("--skip-invalid", action="store_true", help="leave out lines with a missing or bad value")


def _add_out(command: argparse.ArgumentParser, text: str) -> None:
    command.add_argument("--out", type=Path, metavar="FILE", help=text)
    command.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def _study_arguments(study: argparse.ArgumentParser) -> None:
    add = study.add_argument
    add("file", type=Path, help="the study file")
    add("--out", type=Path, metavar="DIR", help="default: results/ and the file's name")
    add("--quick", action="store_true", help="try the study out, as its [quick] table says")
    add("--share", type=_share, metavar="K/N", help="run only the K-th of N shares of the cells")
    add("--check", action="store_true", help="check the file and run nothing")
    add("--overwrite", action="store_true", help="write into a folder that holds something else")


def _score_arguments(score: argparse.ArgumentParser) -> None:
    add = score.add_argument
    add("fronts", type=Path, nargs="+", metavar="FRONT", help="text, .xlsx, .npy or result.npz")
    add("--problem", metavar="NAME", help=f"score against the front of {_PROBLEM}")
    _add_reference(score)
    add("--indicators", type=_names, metavar="A,B", help="default: all that can be computed")
    add("--normalize", action="store_true", help="scale objectives by the reference's range")
    _add_reading(add)
    add("--runs", type=_names, metavar="A,B", help="the columns that tell fronts apart")
    add("--sets", action="store_true", help="a blank line or a comment starts a new front")
    add("--csv", action="store_true", help="print CSV with every digit")
    _add_out(score, "also write the scores to a .csv or .xlsx file")


def _benchmark_arguments(benchmark: argparse.ArgumentParser) -> None:
    add, usual = benchmark.add_argument, "default: %(default)s"
    add("problem", nargs="?", default="zdt1", help=f"{_PROBLEM}; {usual}")
    add("--algorithm", type=_names, default="auto,nsga2", metavar="A,B", help=usual)
    add("--seeds", type=_counts, default="1,30", metavar="M,N", help=f"numbers of seeds; {usual}")
    add("--pop-size", type=_counts, metavar="M,N", help="population sizes; default: 100,1000")
    add("--evaluations", type=_count, metavar="N", help="a run's budget; default: the usual one")
    _add_options(benchmark, "--option", "of every algorithm, such as crossover_rate=0.8")
    _add_options(benchmark, "--problem-option", "of the problem, such as n_objectives=5")


def _add_reference(command: argparse.ArgumentParser) -> None:
    _add_options(command, "--problem-option", "of the problem, such as n_objectives=5")
    command.add_argument("--reference", type=Path, metavar="FILE", help="a reference front")
    command.add_argument(
        "--reference-point", type=float, nargs="+", metavar="F", help="for the hypervolume"
    )


def _add_options(command: argparse.ArgumentParser, flag: str, whose: str) -> None:
    text = f"an option {whose}; may be repeated"
    command.add_argument(
        flag, type=_option, action="append", default=[], metavar="NAME=VALUE", help=text
    )


def _count(text: str) -> int:
    try:
        value = float(text)
    except ValueError:
        value = 0
    if not (value >= 1 and value % 1 == 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1, such as 25000")
    return int(value)


def _share(text: str) -> tuple[int, int]:
    share, _, shares = text.partition("/")
    if not (share.isdecimal() and shares.isdecimal() and 1 <= int(share) <= int(shares)):
        raise argparse.ArgumentTypeError(f"{text!r} is not K/N with K from 1 to N, such as 2/4")
    return int(share), int(shares)


def _counts(text: str) -> list[int]:
    return [_count(part) for part in _names(text)]


def _names(text: str) -> list[str]:
    """A comma inside brackets, as in "mass (kg, dry)" or "stress[0,1]", is part of a name."""
    names = re.findall(r"(?:^|,)((?:\([^()]*\)|\[[^\[\]]*\]|[^,])*)", text)
    return [name.strip() for name in names]


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    name = name.replace("-", "_")
    if value.lower() in ("true", "false", "none"):
        return name, {"true": True, "false": False, "none": None}[value.lower()]
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value
