"""Which group is better, by how much, or whether the data cannot tell."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sweeps.analysis.selection.order import (
    INFEASIBLE,
    IS_POOLED,
    LOSS,
    SIGN,
    TIES,
    Metric,
    beats_the_optimum,
)
from sweeps.analysis.selection.runs import GROUP, PROBLEM, By, Selection, number_rows, select
from sweeps.analysis.selection.source import Results
from sweeps.analysis.selection.traces import (
    EQUAL_COST,
    Traces,
    at_budget,
    exact_count_within,
    has_arrived,
    spent,
)
from sweeps.analysis.statistics import rank_tests
from sweeps.analysis.statistics.pairs import Sample, judge
from sweeps.analysis.statistics.quantiles import median
from sweeps.analysis.statistics.suite import ALL, Suite
from sweeps.analysis.statistics.verdict import Friedman, suite_verdict, verdict
from sweeps.errors import InputError
from sweeps.io.tables import format_table
from sweeps.io.wording import counted, listed, p_text

MOST_PAIRS = 20_000
_FEW_SEEDS = 10


@dataclass(frozen=True, repr=False)
class Comparison:
    """The outcome of `compare`. Printing it shows all of it.

    Attributes:
        verdict: Which group is better, or that the data cannot tell, in a few sentences.
        warnings: Reasons to doubt the verdict, such as unequal costs or few seeds.
        pairs: A row per problem and pair. `better` names the winner, if there is one.
        groups: A row per problem and group, best first.
        kruskal_wallis: A row per problem.
        friedman: Across problems, if at least two have every group. In a suite, across its
            functions. It has `p`, `mean_ranks` and `critical_difference`.
        tally: A row per pair: on how many problems a `wins`, `ties` with b, and `losses`.
        scores: For a suite, `anytime_scores` over all its functions, and over each group of them.

    Example:
        comparison = sweeps.compare("results/demo")
        print(comparison.verdict, comparison.pairs[["a", "b", "a12", "better"]])
    """

    verdict: str
    warnings: list[str]
    pairs: pd.DataFrame
    groups: pd.DataFrame
    kruskal_wallis: pd.DataFrame
    friedman: Friedman | None
    tally: pd.DataFrame = field(default_factory=pd.DataFrame)
    scores: pd.DataFrame | None = None

    def __repr__(self) -> str:
        warnings = "".join(f"warning: {text}\n" for text in self.warnings)
        return f"{evidence(self)}\n\n{warnings}{self.verdict}"


def evidence(comparison: Comparison) -> str:
    """The standings, the overall tests and the pairs, laid out for a terminal. A suite has too
    many of those, and gets its scores and tally."""
    if (scores := comparison.scores) is not None:
        overall = scores[scores["functions"] == ALL].drop(columns="functions")
        parts = [format_table(table).rstrip() for table in (overall.round(3), comparison.tally)]
        return "\n\n".join([*parts, *[str(comparison.friedman)] * bool(comparison.friedman)])
    tests = [
        f"Kruskal-Wallis on {row.problem}: H = {row.h:.4g}, {p_text(row.p)}"
        for row in comparison.kruskal_wallis.itertuples()
    ]
    tests += [str(comparison.friedman)] if comparison.friedman else []
    tables = [comparison.groups, brief_pairs(comparison.pairs)]
    if len(comparison.kruskal_wallis) == 1:
        tables = [table.drop(columns="problem") for table in tables]
    groups, pairs = (format_table(table).rstrip() for table in tables)
    return "\n\n".join([groups, "\n".join(tests), pairs])


def brief_pairs(pairs: pd.DataFrame) -> pd.DataFrame:
    """Without what the standings already show, and to three digits."""
    brief = pairs.drop(columns=["n_a", "n_b", "median_a", "median_b", "p"])
    for name in ("a12", "a12_low", "a12_high", "p_holm", "p_seeds"):
        brief[name] = brief[name].map(lambda value: float(f"{value:.3g}"))
    return brief if brief["p_seeds"].notna().any() else brief.drop(columns="p_seeds")


def compare(
    results: Results,
    *,
    by: By = None,
    where: str | None = None,
    at_evaluations: int | None = None,
    paired: bool = False,
    metric: str = "best_fitness",
    higher_is_better: bool | None = None,
    ties: float = TIES,
) -> Comparison:
    """Test every pair of groups on every problem, and say what follows.

    A run counts once in a group, at its largest selected budget. Infeasible runs rank behind
    feasible ones, by their violation, and failed runs last. The instances of a function are pooled.

    Args:
        results: A result directory, its URI, or a DataFrame with a `best_fitness` column.
        by: The columns that make the groups. Default: algorithm, or what a lone algorithm sweeps.
        where: Keeps some rows, as in "generations >= 600 and constrained".
        at_evaluations: Use each run's best fitness after so many evaluations.
        paired: Match runs by seed alone, which suits an objective whose noise comes from the seed.
        metric: The column to judge by.
        higher_is_better: Of `metric`. Default: as for the fitness, and lower for evosweep's own
            costs.
        ties: Runs within this distance of a known optimum tie.

    Returns:
        A `Comparison`: the verdict in words, warnings, and the tables behind them.

    Example:
        print(analysis.compare("results/demo", by="algorithm", at_evaluations=5000).verdict)
    """
    return compare_runs(
        select(results, by, where, metric=Metric(metric, higher_is_better, ties)),
        at_evaluations,
        paired=paired,
    )


def compare_runs(
    runs: Selection,
    at_evaluations: int | None = None,
    traces: Traces | None = None,
    *,
    paired: bool = False,
) -> Comparison:
    _check(runs)
    rows, warnings, suite = len(runs.frame), list[str](), None
    if runs.is_suite and runs.source.has_traces:
        suite = Suite(runs, traces := traces or Traces(runs), at_evaluations)
    if at_evaluations is None:
        runs = runs.independent()
        if len(runs.frame) < rows:
            warnings.append(
                f"The {rows:,} rows are checkpoints of {len(runs.frame):,} trajectories. Each "
                "counts once, at its largest budget."
            )
        warnings += _cost_warning(runs)
    else:
        runs, warnings = at_budget(runs, at_evaluations, traces)
    parameters = ["algorithm", *runs.swept()]
    samples = {
        problem: [Sample.of(group, frame, parameters) for group, frame in part.frame.groupby(GROUP)]
        for problem, part in runs.split(PROBLEM)
    }
    if alone := [runs.problem_names[key] for key, found in samples.items() if len(found) < 2]:
        warnings.append(f"Left out for having one group only: {listed(alone)}.")
    samples = {problem: found for problem, found in samples.items() if len(found) > 1}
    pairs = pd.DataFrame(
        {"problem": problem} | judge(a, b, pair_seeds=paired)
        for problem, found in samples.items()
        for a, b in itertools.combinations(found, 2)
    )
    if paired and (pairs["test"] == "Mann-Whitney").any():
        warnings.append("Some groups do not match run for run, and were tested unpaired.")
    _decide(pairs)
    groups = pd.concat([_standings(*item) for item in samples.items()], ignore_index=True)
    tests = pd.DataFrame(
        [(key, *rank_tests.kruskal_wallis([s.loss for s in samples[key]])) for key in samples],
        columns=["problem", "h", "p"],
    )
    friedman = _friedman(runs, groups)
    del groups[LOSS]
    sentence = verdict(runs, groups, pairs, friedman, at_evaluations)
    tally = _tally(pairs)
    if suite:
        sentence = suite_verdict(suite, tally, friedman, at_evaluations) or sentence
        warnings += suite.gaps()
    warnings += _sample_warnings(runs, groups, [s for found in samples.values() for s in found])
    named = (_named(runs, table) for table in (pairs.drop(columns="ahead"), groups, tests))
    return Comparison(
        sentence,
        warnings,
        next(named),
        next(named),
        next(named),
        friedman,
        _named(runs, tally),
        suite.scores(singles=False) if suite else None,
    )


def _decide(pairs: pd.DataFrame) -> None:
    """Name who is `ahead` on these seeds, and who is `better` for any seed; -1 for neither."""
    # One family for the whole table, or more problems would mean more false winners.
    pairs["p_holm"] = rank_tests.holm(pairs["p"].to_numpy())
    by_seed = rank_tests.holm(pairs["p_seeds"].fillna(pairs["p"]).to_numpy())
    pairs["p_seeds"] = np.where(pairs["p_seeds"].isna(), np.nan, by_seed)
    lead = pairs.pop("lead") * (pairs["p_holm"] < rank_tests.ALPHA)
    pairs["ahead"] = np.select([lead > 0, lead < 0], [pairs["a"], pairs["b"]], -1)
    pairs["better"] = pairs["ahead"].mask(pairs["p_seeds"] >= rank_tests.ALPHA, -1)


def _tally(pairs: pd.DataFrame) -> pd.DataFrame:
    outcomes = {"wins": pairs["a"], "ties": -1, "losses": pairs["b"]}
    counted_as = pairs.assign(**{name: pairs["better"] == who for name, who in outcomes.items()})
    return counted_as.groupby(["a", "b"], as_index=False)[list(outcomes)].sum()


def equal_budget(runs: Selection) -> int | None:
    """If the groups' costs differ, the largest exactly sampled budget that every run reaches."""
    frame = runs.frame[runs.frame["best_fitness"].notna() & ~has_arrived(runs, runs.frame)]
    costs = _costs(runs).groupby(PROBLEM)
    if not (costs.max() > EQUAL_COST * costs.min()).any():
        return None
    return exact_count_within(max(1, int(np.nanmin(spent(frame)))))


def _check(runs: Selection) -> None:
    if not runs.by:
        raise InputError(
            "those columns tell problems apart, and fitness on different problems is not "
            "comparable; compare by algorithm or by one of its parameters"
        )
    counts = runs.frame.groupby(PROBLEM)[GROUP].nunique()
    if counts.max() < 2:
        swept = [*runs.swept(), *runs.budget_axis()]
        swept += ["algorithm"] if runs.frame["algorithm"].nunique() > 1 else []
        advice = f"; compare by {', '.join(swept)}" if swept else ""
        raise InputError(
            f"nothing to compare: no problem has two values of {', '.join(runs.by)}{advice}"
        )
    if (pairs := int((counts * (counts - 1) // 2).sum())) > MOST_PAIRS:
        raise InputError(
            f"{counts.max():,} groups make {pairs:,} pairs, and the limit is {MOST_PAIRS:,}; "
            "group by fewer columns or filter with where"
        )


def _costs(runs: Selection) -> pd.Series:
    frame = runs.frame[runs.frame["best_fitness"].notna() & ~has_arrived(runs, runs.frame)]
    return frame.assign(cost=spent(frame)).groupby([PROBLEM, GROUP])["cost"].mean().dropna()


def _cost_warning(runs: Selection) -> list[str]:
    if (budget := equal_budget(runs)) is None:
        return []
    costs = _costs(runs)
    costs = costs[(costs.groupby(PROBLEM).max() / costs.groupby(PROBLEM).min()).idxmax()]
    least, most = (
        f"{costs[group]:,.0f} for {runs.group_phrase(group)}"
        for group in (costs.idxmin(), costs.idxmax())
    )
    return [
        f"The groups spent unequal evaluations, on average from {least} to {most}. "
        f"--at-evaluations {budget} compares them at equal cost."
    ]


def _sample_warnings(runs: Selection, groups: pd.DataFrame, samples: list[Sample]) -> list[str]:
    warnings = []
    if (seeds := groups["seeds"].min()) < _FEW_SEEDS:
        warnings.append(
            f"Few seeds: a group has only {seeds}, so real differences may go unseen. Use "
            f"{_FEW_SEEDS} at least, and 30 if you can."
        )
    frame = runs.frame
    if (
        IS_POOLED in frame
        and (shared := frame["seed"].nunique()) < min(seeds, _FEW_SEEDS)
        and not runs.is_bbob
    ):
        warnings.append(
            f"The instances count as independent runs, but share {counted(shared, 'seed')}. If "
            "they are much alike, a lucky seed can make a winner: add seeds."
        )
    if (beyond := beats_the_optimum(frame, runs.metric)).any():
        names = [runs.problem_names[problem] for problem in frame[PROBLEM][beyond].unique()]
        warnings.append(
            f"The stated optimum of {listed(names)} is wrong: {counted(int(beyond.sum()), 'run')} "
            "did better, and all such runs tie. Correct it and run the study again."
        )
    totals = groups.groupby("group")[["failed", "n"]].sum().query("failed > 0")
    if len(totals):
        shares = [f"{f:,} of {n:,} for {runs.group_phrase(g)}" for g, f, n in totals.itertuples()]
        warnings.append(f"Failed runs rank last: {listed(shares)}.")
    if runs.infeasible is not None and runs.infeasible.any():
        counts = (
            pd.Series(runs.infeasible).groupby(runs.frame[GROUP].to_numpy()).agg(["sum", "size"])
        )
        shares = [
            f"{k:,} of {n:,} for {runs.group_phrase(g)}" for g, k, n in counts.itertuples() if k
        ]
        warnings.append(f"Infeasible runs rank behind all feasible ones: {listed(shares)}.")
    if not runs.metric.is_fitness and runs.metric.higher_is_better is None:
        ways = listed(
            sorted({"higher" if sign < 0 else "lower" for sign in runs.frame[SIGN].unique()}),
            word="or",
        )
        warnings.append(
            f"A {ways} {runs.metric.name} is taken to be better; --higher-is-better or "
            "--lower-is-better says otherwise."
        )
    if runs.metric.is_fitness and not runs.is_suite and has_arrived(runs, runs.frame).mean() > 0.5:
        warnings.append(
            "Most runs stopped at their target, so their fitness says little. --metric evaluations "
            "compares how soon."
        )
    if pooled := list(dict.fromkeys(name for sample in samples for name in sample.varying)):
        warnings.append(
            f"Groups pool their settings of {listed(pooled)}, so the verdict is about a typical "
            "setting and not the best one."
        )
    planned = runs.source.planned()
    if planned and planned[0] < planned[1]:
        warnings.append(
            f"The sweep is unfinished ({planned[0]:,} of {counted(planned[1], 'run')}), and the "
            "missing runs may differ from these."
        )
    return warnings


def _standings(problem: int, samples: list[Sample]) -> pd.DataFrame:
    ranked = rank_tests.joint_ranks(*(sample.loss for sample in samples))
    rows = [
        {
            "problem": problem,
            "group": sample.group,
            "n": len(sample.loss),
            "failed": int(np.isnan(sample.loss).sum()),
            **_feasible_share(sample),
            "seeds": sample.seed_count,
            "evaluations": pd.Series(spent(sample.frame))[~np.isnan(sample.loss)].mean(),
            "median": sample.median,
            LOSS: median(sample.loss),
            "mean_rank": ranks.mean(),
        }
        for sample, ranks in zip(samples, ranked, strict=True)
    ]
    table = pd.DataFrame(rows).sort_values("mean_rank", kind="stable")
    return table.assign(evaluations=table["evaluations"].round().astype("Int64"))


def _feasible_share(sample: Sample) -> dict[str, float]:
    if INFEASIBLE not in sample.frame:
        return {}
    return {"feasible": float(np.mean(~sample.frame[INFEASIBLE] & ~np.isnan(sample.loss)))}


def _friedman(runs: Selection, groups: pd.DataFrame) -> Friedman | None:
    medians = groups.pivot(index="problem", columns="group", values=LOSS).dropna()
    if len(medians) < 2:
        return None
    ranked = np.array([rank_tests.ranks(row) for row in medians.to_numpy()])
    # A function's dimensions are not independent.
    if IS_POOLED in runs.frame and "dimension" in runs.problems:
        others = [name for name in runs.problems if name != "dimension"]
        functions = number_rows(runs.problems, others)[0][medians.index]
        means = pd.DataFrame(ranked).groupby(functions).mean().to_numpy()
        if len(ranked := np.array([rank_tests.ranks(row) for row in means])) < 2:
            return None
    names = [runs.group_phrase(group) for group in medians.columns]
    mean_ranks = pd.Series(ranked.mean(axis=0), names).sort_values(kind="stable")
    difference = rank_tests.critical_difference(len(names), len(ranked))
    return Friedman(len(ranked), *rank_tests.friedman(ranked), difference, mean_ranks)


def _named(runs: Selection, table: pd.DataFrame) -> pd.DataFrame:
    names = {"problem": runs.problem_names}
    names |= dict.fromkeys(("group", "a", "b", "better"), runs.group_names)
    return table.assign(
        **{
            column: [known[number] if number >= 0 else None for number in table[column]]
            for column, known in names.items()
            if column in table
        }
    )
