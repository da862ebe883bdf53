"""The tests' outcome in plain words. It claims a winner only where a corrected test found one."""

import math
from typing import NamedTuple

import pandas as pd

from sweeps.analysis.runs import Runs
from sweeps.analysis.statistics import ALPHA, effect_size
from sweeps.analysis.wording import listed, p_text, told_apart

_PROBLEMS_IN_FULL = 3


class Friedman(NamedTuple):
    """Friedman's test on the groups' medians, and Nemenyi's critical difference at 5 %."""

    problems: int
    statistic: float
    p: float
    critical_difference: float
    mean_ranks: pd.Series

    def __str__(self) -> str:
        ranks = "; ".join(f"{name} {rank:.2f}" for name, rank in self.mean_ranks.items())
        return (
            f"Friedman across {self.problems} problems: chi-squared = {self.statistic:.4g}, "
            f"{p_text(self.p)}. Mean ranks: {ranks}. Critical difference: "
            f"{self.critical_difference:.2f}"
        )


def verdict(
    runs: Runs,
    groups: pd.DataFrame,
    pairs: pd.DataFrame,
    friedman: Friedman | None,
    evaluations: int | None,
) -> str:
    """`groups` and `pairs` name problems and groups by number; `better` is -1 for neither."""
    prefix = f"At {int(evaluations):,} evaluations" if evaluations else ""
    decided = (pairs["better"] >= 0).any()
    # With no pair decided, Friedman's test is a second try at a winner, so it needs more evidence.
    overall = _overall(friedman, ALPHA if decided else ALPHA / 5)
    problems = [
        (key, part, pairs[pairs["problem"] == key]) for key, part in groups.groupby("problem")
    ]
    if len(problems) == 1 or not (decided or overall):
        clause = _on_one_problem(runs, groups, pairs)
        if prefix:
            return f"{prefix}, {clause}."
        return clause.replace("the", "The", 1) + "." if not decided else clause + "."
    if not decided:
        sentences = []
    elif len(problems) <= _PROBLEMS_IN_FULL:
        sentences = [
            f"On {runs.problem_names[key]}, {_on_one_problem(runs, part, tested)}."
            for key, part, tested in problems
        ]
    else:
        sentences = [_tally(runs, [_sole_winner(part, tested) for _, part, tested in problems])]
    sentences = [*overall, *sentences]
    if prefix:
        sentences[0] = f"{prefix}: {sentences[0][0].lower()}{sentences[0][1:]}"
    return " ".join(sentences)


def _sole_winner(groups: pd.DataFrame, pairs: pd.DataFrame) -> int | None:
    wins = pairs["better"][pairs["better"] >= 0].value_counts()
    return int(wins.idxmax()) if len(wins) and wins.max() == len(groups) - 1 else None


def _on_one_problem(runs: Runs, groups: pd.DataFrame, pairs: pd.DataFrame) -> str:
    name = runs.group_phrase
    order = list(dict.fromkeys(groups["group"]))
    decided = pairs[pairs["better"] >= 0]
    if groups["failed"].sum() == groups["n"].sum():
        return "the data cannot tell: every run failed"
    if decided.empty:
        who = listed([name(group) for group in order]) if len(order) <= 4 else "the groups"
        evidence = p_text(pairs["p_holm"].min())
        smallest = "smallest " if len(pairs) > 1 else ""
        return f"the data cannot tell {who} apart ({smallest}Holm {evidence})"
    wins = decided["better"].value_counts()
    leader = max(order, key=lambda group: wins.get(group, 0))
    won = decided[decided["better"] == leader]
    beaten = [group for group in order if group != leader and group in {*won["a"], *won["b"]}]
    margin = _margin(runs, won[(won["a"] == beaten[0]) | (won["b"] == beaten[0])].iloc[0], leader)
    if len(order) == 2:
        return f"{name(leader)} is better than {name(beaten[0])}: {margin}"
    if len(beaten) == len(order) - 1:
        return f"{name(leader)} is best. Against the runner-up, {name(beaten[0])}, {margin}"
    open_pairs = [name(group) for group in order if group != leader and group not in beaten]
    against = f"Against {name(beaten[0])}, " if len(beaten) > 1 else "There, "
    return (
        f"{name(leader)} is better than {listed([name(group) for group in beaten])}, but is not "
        f"shown to beat {listed(open_pairs)}. {against}{margin}"
    )


def _margin(runs: Runs, pair: pd.Series, winner: int) -> str:
    chance, medians = pair["a12"], (pair["median_a"], pair["median_b"])
    if winner == pair["b"]:
        chance, medians = 1 - chance, medians[::-1]
    ours, theirs = told_apart(*medians)
    if math.isinf(medians[1]):
        theirs = "none (failed or infinite)"
    # Rounding must not turn "nearly always" into "always".
    percent = min(round(100 * chance), 100 if chance == 1 else 99)
    return (
        f"its median fitness is {ours} versus {theirs}, and its run is the better one "
        f"{percent} % of the time (a {effect_size(chance)} effect, Holm {p_text(pair['p_holm'])})"
    )


def _tally(runs: Runs, winners: list[int | None]) -> str:
    counts = pd.Series([group for group in winners if group is not None]).value_counts()
    if counts.empty:
        return f"Some pairs differ, but none of the {len(winners)} problems has a sole winner."
    parts = [f"{runs.group_phrase(group)} is best on {count}" for group, count in counts.items()]
    rest = f"; {winners.count(None)} have no sole winner" if None in winners else ""
    return f"Of {len(winners)} problems, {listed(parts)}{rest.replace('; 1 have', '; 1 has')}."


def _overall(friedman: Friedman | None, level: float) -> list[str]:
    if friedman is None or friedman.p >= level:
        return []
    ranks = friedman.mean_ranks
    beaten = list(ranks.index[ranks - ranks.iloc[0] > friedman.critical_difference])
    if not beaten:
        return []
    return [
        f"Across {friedman.problems} problems, {ranks.index[0]} has the best mean rank, "
        f"{ranks.iloc[0]:.2f}, and is better than {listed(beaten)} (Friedman {p_text(friedman.p)})."
    ]
