"""The tables of a study: summaries, tests and ranks."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rich.console import Console

from jaxmoea.common.table import Table, number
from jaxmoea.files.tables import Bold, print_table, to_csv
from jaxmoea.indicators.volume import most_exact_points
from jaxmoea.studies import statistics
from jaxmoea.studies.findings import Findings, Published
from jaxmoea.studies.measures import PAIRWISE, Measure
from jaxmoea.studies.statistics import Scores, Summary

_SIGNIFICANCE = 0.05
_USUAL_FRONT = 10_000  # In points, at most.
_SPREADS = {"mean": "sd", "median": "iqr"}
_NAMES = {"mean": "Mean ± standard deviation", "median": "Median (interquartile range)"}


@dataclass
class Sample:
    """One indicator in one cell, and its test against the baseline."""

    costs: Scores
    scored: int
    summary: Summary
    standing: tuple[float, float]  # What decides both its rank and bold type; less is better.
    p_value: float = math.nan
    p_holm: float = math.nan
    effect: float = math.nan

    @property
    def mark(self) -> str:
        if math.isnan(self.p_holm):
            return ""
        if self.p_holm >= _SIGNIFICANCE:
            return "≈"
        return "+" if self.effect > 0.5 else "−"


def samples(study: Findings, measure: Measure) -> dict[tuple[str, str], Sample]:
    """The sample of each cell that has this measure, by algorithm and problem."""
    outline, found = study.outline, {}
    for (indicator, algorithm, problem), scores in study.scores.items():
        if indicator == measure.label:
            larger = measure.larger_is_better(outline.problems[problem])
            scored, summary = statistics.count_scored(scores), statistics.summarize(scores, larger)
            centre = statistics.as_costs(np.array(getattr(summary, outline.statistic)), larger)
            standing = -scored / len(scores), float(centre)
            costs = statistics.as_costs(scores, larger)
            found[algorithm, problem] = Sample(costs, scored, summary, standing)
    tested = []
    for (algorithm, problem), sample in found.items():
        baseline = found.get((outline.baseline, problem))
        if measure.is_ranked and baseline and algorithm != outline.baseline:
            sample.p_value, sample.effect = statistics.rank_sum(sample.costs, baseline.costs)
            tested.append(sample)
    for sample, p_holm in zip(tested, statistics.holm([s.p_value for s in tested]), strict=True):
        sample.p_holm = float(p_holm)
    return found


class Ranking(NamedTuple):
    """Each algorithm's mean rank on so many `problems`, and the p-value of Friedman's test."""

    ranks: dict[str, float]
    problems: int
    p_value: float


def ranking(
    study: Findings, measure: Measure, found: dict[tuple[str, str], Sample]
) -> Ranking | None:
    """By standing on the problems that every algorithm ran, if there are several of both."""
    algorithms, problems = _shown(study, found)
    complete = [p for p in problems if all((a, p) in found for a in algorithms)]
    if not (measure.is_ranked and len(algorithms) > 1 and len(complete) > 1):
        return None
    standings = [[found[a, p].standing for a in algorithms] for p in complete]
    places = [[*map(sorted(row).index, row)] for row in standings]
    ranks, p_value = statistics.friedman(np.array(places, float))
    return Ranking(dict(zip(algorithms, ranks.tolist(), strict=True)), len(complete), p_value)


def _shown(study: Findings, found: dict[tuple[str, str], Sample]) -> tuple[list[str], list[str]]:
    """The algorithms and the problems that have a sample or a failure."""
    outline, shown = study.outline, found.keys() | study.failures.keys()
    return (
        [a for a in outline.algorithms if any(algorithm == a for algorithm, _ in shown)],
        [p for p in outline.problems if any(problem == p for _, problem in shown)],
    )


def comparison_tables(study: Findings) -> Iterator[Table]:
    """One table of algorithms against problems for each indicator, then one of any failures."""
    for measure in study.outline.measures:
        if found := samples(study, measure):
            yield _comparison(study, measure, found)
    if study.failures:
        rows = [[*labels, error] for labels, error in study.failures.items()]
        yield Table("Cells that failed", ["Algorithm", "Problem", "Error"], rows)


def _comparison(study: Findings, measure: Measure, found: dict[tuple[str, str], Sample]) -> Table:
    outline = study.outline
    published = [column for column in outline.published if column.indicator == measure.label]
    algorithms, problems = _shown(study, found)

    rows = [
        [problem, *_row(study, measure, found, algorithms, problem)]
        + [_published_entry(column, problem, outline.statistic) for column in published]
        for problem in problems
    ]
    notes = [f"{_NAMES[outline.statistic]} over {_numbers_of_runs(study, found)}."]
    if any(isinstance(entry, Bold) for row in rows for entry in row):
        notes.append(f"Bold is the best {outline.statistic} on a problem.")
    notes += _explanations(study, measure, found, problems)
    footers = {}
    if any(sample.mark for sample in found.values()):
        marks = [[s.mark for (a, _), s in found.items() if a == own] for own in algorithms]
        footers["+ / − / ≈"] = [" / ".join(str(m.count(c)) for c in "+−≈") * any(m) for m in marks]
    if ranked := ranking(study, measure, found):
        footers["Mean rank"] = [f"{rank:.2f}" for rank in ranked.ranks.values()]
        notes.append(
            f"Mean rank: the rank by the {outline.statistic}, averaged over {ranked.problems} "
            "problems; 1 is best."
        )
        if not math.isnan(ranked.p_value):
            notes.append(f"Friedman's test of the ranks: p = {ranked.p_value:.2g}.")
    for column in published:
        if column.compare:
            ratios = [_ratio(column, found, a, outline.statistic) for a in algorithms]
            footers[f"Ratio to {column.label}"] = ratios
    rows += [[name, *entries, *[""] * len(published)] for name, entries in footers.items()]

    header = [
        "Problem",
        *algorithms,
        *(_heading(column, outline.statistic) for column in published),
    ]
    if len(algorithms) > max(len(problems), 5):  # a sweep reads better downwards
        header, *rows = map(list, zip(["Algorithm", *header[1:]], *rows, strict=True))
    return Table(_title(study, measure, problems), header, rows, [" ".join(notes)])


def _numbers_of_runs(study: Findings, found: dict[tuple[str, str], Sample]) -> str:
    """The study's seeds, and the runs of each other tool that has more or fewer."""
    usual, counts = len(study.outline.seeds), dict[str, set[int]]()
    for (algorithm, _), sample in found.items():
        counts.setdefault(algorithm, set()).add(len(sample.costs))
    others = [
        f"{' to '.join(dict.fromkeys(map(str, (min(own), max(own)))))} "
        f"run{'s' * (max(own) > 1)} of {algorithm}"
        for algorithm, own in counts.items()
        if own != {usual}
    ]
    return "; ".join([f"{usual} seeds"] * (len(others) < len(counts)) + others)


def _row(
    study: Findings,
    measure: Measure,
    found: dict[tuple[str, str], Sample],
    algorithms: list[str],
    problem: str,
) -> Iterator[str]:
    outline = study.outline
    standings = [sample.standing for (_, own), sample in found.items() if own == problem]
    for algorithm in algorithms:
        sample = found.get((algorithm, problem))
        if sample is None:
            yield "failed" * ((algorithm, problem) in study.failures)
            continue
        count = f"[{sample.scored}/{len(sample.costs)}]" * (sample.scored < len(sample.costs))
        text = " ".join(
            filter(None, [_entry(sample.summary, outline.statistic), count, sample.mark])
        )
        has_rivals = measure.is_ranked and len(standings) > 1
        is_best = has_rivals and sample.scored and sample.standing == min(standings)
        yield Bold(text) if is_best else text


def _entry(summary: Summary, statistic: str) -> str:
    centre, spread = (
        getattr(summary, statistic),
        getattr(summary, _SPREADS.get(statistic, ""), math.nan),
    )
    if math.isnan(spread):
        return number(centre)
    return number(centre) + (" ± {}" if statistic == "mean" else " ({})").format(number(spread, 2))


def _title(study: Findings, measure: Measure, problems: list[str]) -> str:
    directions = {measure.larger_is_better(study.outline.problems[p]) for p in problems}
    if not measure.is_ranked or len(directions) > 1:
        return measure.label
    return f"{measure.label}, {'larger' if directions.pop() else 'smaller'} is better"


def _explanations(
    study: Findings, measure: Measure, found: dict[tuple[str, str], Sample], problems: list[str]
) -> Iterator[str]:
    baseline = study.outline.baseline
    if measure.name in PAIRWISE:
        whose, by = (f"{baseline}'s", "each algorithm's")[
            :: 1 if measure.name == "coverage" else -1
        ]
        yield f"The share of {whose} front that {by} dominates or equals."
    if measure.objective is not None:
        yield "The largest value on the front if the objective is maximised, else the smallest."
    if measure.normalize:
        yield "Objectives are scaled by the range of the reference front."
    if measure.name == "hypervolume":
        for count in sorted({len(study.outline.problems[problem]) for problem in problems}):
            if (most := most_exact_points(count)) <= _USUAL_FRONT:
                yield f"With {count} objectives, it is an estimate for over {most:,} points."
    if marks := [sample.mark for sample in found.values() if sample.mark]:
        yield f"+ better than {baseline}, − worse, ≈ no difference found (rank-sum test, Holm, 5%)."
        needed = statistics.seeds_needed(len(marks), _SIGNIFICANCE)
        sizes = {
            (len(sample.costs), len(found[baseline, problem].costs))
            for (_, problem), sample in found.items()
            if sample.mark
        }
        least = min(statistics.least_p_value(*pair) for pair in sizes)
        if set(marks) == {"≈"} and len(marks) * least >= _SIGNIFICANCE:
            yield (
                f"Too few seeds: with {len(marks)} comparison{'s' * (len(marks) > 1)}, no "
                f"difference can be significant below {needed} seeds, so every mark is ≈."
            )
    if any(sample.scored < len(sample.costs) for sample in found.values()):
        yield (
            "[k/n]: k seeds have a score; a seed with nothing feasible has none, and is last in "
            "tests. Bold and the ranks go first by k/n."
        )
    unknown = [problem for problem in problems if problem in study.self_referenced]
    if unknown and measure.uses_reference:
        yield f"The reference for {', '.join(unknown)} is the best of this study's own runs."


def _published_statistic(column: Published, preferred: str) -> str:
    return next(s for s in (preferred, "mean", "median", "best", "worst") if s in column.figures)


def _published_summary(column: Published, problem: str) -> Summary:
    return Summary(
        **{s: values[problem] for s, values in column.figures.items() if problem in values}
    )


def _heading(column: Published, preferred: str) -> str:
    statistic = _published_statistic(column, preferred)
    return column.label if statistic == preferred else f"{column.label} ({statistic})"


def _published_entry(column: Published, problem: str, preferred: str) -> str:
    return _entry(_published_summary(column, problem), _published_statistic(column, preferred))


def _ratio(
    column: Published, found: dict[tuple[str, str], Sample], algorithm: str, preferred: str
) -> str:
    """The geometric mean of an algorithm's figures over the published ones."""
    statistic = _published_statistic(column, preferred)
    ratios = [
        getattr(found[algorithm, problem].summary, statistic) / theirs
        for problem, theirs in column.figures[statistic].items()
        if (algorithm, problem) in found and theirs
    ]
    if algorithm not in column.compare:
        return ""
    if not ratios or not all(ratio > 0 for ratio in ratios):
        return number(math.nan)
    return number(math.exp(np.mean(np.log(ratios))), 3)


def detail_table(study: Findings, measure: Measure) -> Table:
    """Every statistic of every cell, and of the published figures."""
    found, rows = samples(study, measure), []
    for problem in study.outline.problems:
        for algorithm in study.outline.algorithms:
            if sample := found.get((algorithm, problem)):
                seeds = f"{sample.scored}/{len(sample.costs)}"
                test = number(sample.p_holm, 2), number(sample.effect, 2)
                rows.append([problem, algorithm, seeds, *map(number, sample.summary), *test])
        rows += [
            [problem, column.label, "", *map(number, _published_summary(column, problem)), "", ""]
            for column in study.outline.published
            if column.indicator == measure.label
            and any(problem in values for values in column.figures.values())
        ]
    header = ["Problem", "Algorithm", "Seeds", "Mean", "SD", "Median", "IQR", "Best", "Worst"]
    baseline = study.outline.baseline
    note = (
        "SD is the standard deviation, and IQR the interquartile range. p is from the rank-sum "
        f"test against {baseline}, after Holm's correction. The effect size is Vargha and "
        f"Delaney's A, the chance that a run beats one of {baseline}: 1 is always better, 0.5 no "
        "difference, and 0 always worse."
    )
    return Table(measure.label, [*header, "p (Holm)", "Chance to win (A)"], rows, [note])


def scores_csv(study: Findings) -> str:
    """One row for each problem, algorithm, indicator and seed."""
    rows = (
        [
            cell.problem,
            cell.algorithm,
            indicator,
            seed,
            feasible,
            math.nan if value is None else value,
        ]
        for cell in study.cells
        for indicator, values in cell.scores.items()
        for seed, feasible, value in zip(
            cell.seeds or study.outline.seeds, cell.feasible, values, strict=True
        )
    )
    return to_csv(["problem", "algorithm", "indicator", "seed", "feasible", "value"], rows)


def summary_csv(study: Findings) -> str:
    """One row for each problem, algorithm and indicator."""
    rows = (
        [
            problem,
            algorithm,
            measure.label,
            len(s.costs),
            s.scored,
            *s.summary,
            s.p_value,
            s.p_holm,
            s.effect,
        ]
        for measure in study.outline.measures
        for (algorithm, problem), s in samples(study, measure).items()
    )
    header = ["problem", "algorithm", "indicator", "seeds", "scored_seeds", *Summary._fields]
    return to_csv([*header, "p_value", "p_holm", "effect_size"], rows)


def as_plain_text(study: Findings) -> str:
    """The comparison tables, as a terminal shows them."""
    text = io.StringIO()
    console = Console(file=text, width=120, color_system=None, force_jupyter=False)
    for table in comparison_tables(study):
        print_table(table, console)
    return text.getvalue().rstrip()
