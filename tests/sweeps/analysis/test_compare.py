import io

import numpy as np
import pandas as pd
import pytest
import scikit_posthocs
from pytest import approx
from scipy import stats

import sweeps
from benchmarks.accuracy.verdicts import identical_algorithms, names_a_winner

STEPS = np.arange(12.0)


def test_the_pairs_agree_with_scikit_posthocs(table):
    values = np.random.default_rng(2).normal([[0], [0.5], [2]], 1, (3, 20)).round(1)
    found = sweeps.compare(table(a=values[0], b=values[1], c=values[2]))
    expected = scikit_posthocs.posthoc_mannwhitney(list(values), p_adjust="holm").to_numpy()
    assert found.pairs["p_holm"].tolist() == approx(expected[np.triu_indices(3, 1)])
    assert found.kruskal_wallis["p"].item() == approx(stats.kruskal(*values).pvalue)


def test_the_verdict_says_which_is_better_and_by_how_much(table):
    found = sweeps.compare(table(slow=STEPS + 8, fast=STEPS))
    assert found.pairs[["a", "b", "a12", "better"]].iloc[0].tolist() == [
        "slow",
        "fast",
        1 / 18,
        "fast",
    ]
    assert found.verdict.startswith(
        "fast is better than slow: its median fitness is 5.5 versus 13.5"
    )
    assert "94 %" in found.verdict
    assert found.warnings == []


@pytest.mark.parametrize(
    ("fitness", "opening"),
    [
        ({"a": STEPS, "b": STEPS + 20, "c": STEPS + 40}, "a is best: against the runner-up, b,"),
        ({"a": STEPS, "b": STEPS + 1, "c": STEPS + 40}, "a is better than c, but is not shown to"),
        ({"a": STEPS, "b": STEPS + 1}, "The data cannot tell a and b apart"),
        ({"a": [1], "b": [9]}, "The data cannot tell a and b apart"),
        ({"a": [2] * 9, "b": [2] * 9}, "The data cannot tell a and b apart"),
        ({"a": [np.nan] * 9, "b": [np.nan] * 9}, "The data cannot tell: every run failed"),
        ({"a": [np.nan] * 9, "b": [np.inf] * 9}, "b is better than a"),
    ],
)
def test_verdicts(table, fitness, opening):
    assert sweeps.compare(table(**fitness)).verdict.startswith(opening)


def test_failing_does_not_flatter_a_group(table):
    found = sweeps.compare(table(fragile=[0] * 4 + [np.nan] * 26, steady=np.arange(1, 31)))
    assert found.pairs["better"].item() == "steady"
    assert "Failed runs rank last: 26 of 30 for fragile." in found.warnings


def test_checkpoints_of_a_trajectory_count_once(budgets):
    every, last = (
        sweeps.compare(budgets, by="population_size", where=where)
        for where in (None, "generations == 60")
    )
    pd.testing.assert_frame_equal(every.pairs, last.pairs)
    assert every.pairs[["n_a", "n_b", "test"]].iloc[0].tolist() == [12, 12, "Mann-Whitney"]


def test_checkpoints_in_different_groups_pair_up(budgets):
    found = sweeps.compare(budgets, by="generations", where="population_size == 2")
    runs = sweeps.load(budgets).query("population_size == 2")
    gains = runs.pivot(index="seed", columns="generations", values="best_fitness").diff(axis=1)[60]
    assert found.pairs["test"].item() == "Wilcoxon"
    assert found.pairs["p"].item() == approx(2 * 0.5 ** (gains < 0).sum())


def test_runs_pair_by_seed_only_on_request_and_in_any_row_order(table):
    frame = table(a=STEPS, b=STEPS + 0.1).sample(frac=1, random_state=0)
    assert sweeps.compare(frame).pairs["better"].isna().all()
    assert sweeps.compare(frame, paired=True).pairs["better"].item() == "a"


def test_a_lead_bought_with_evaluations_goes_at_equal_cost(budgets):
    as_run = sweeps.compare(budgets, by="population_size")
    assert as_run.verdict.startswith("population_size=50 is better")
    assert any(
        "from 120 for" in text and "--at-evaluations 120" in text for text in as_run.warnings
    )
    equal = sweeps.compare(budgets, by="population_size", at_evaluations=120)
    assert equal.pairs["a12"].item() == 0.5  # both draw the same 120 points
    assert equal.warnings == []
    beyond = sweeps.compare(budgets, by="population_size", at_evaluations=1234).warnings
    assert "12 of 24 runs (population_size=2) ended before 1,234" in beyond[0]
    assert "1,200" in beyond[1]


def test_lucky_seeds_shared_by_many_settings_make_no_winner(table):
    frames = [table(a=[1, 2, 6], b=[4, 5, 3]).assign(rate=rate) for rate in range(40)]
    found = sweeps.compare(pd.concat(frames))
    assert found.pairs["p_holm"].item() < 0.05 < found.pairs["p_seeds"].item()
    assert found.pairs["better"].isna().all()
    assert found.verdict.startswith("a leads on these 3 seeds")
    assert any(text.startswith("Few seeds") for text in found.warnings)


def test_problems_are_judged_apart_and_then_by_friedman(table):
    medians = np.random.default_rng(0).normal([0, 1, 3], 0.5, (9, 3)) + 100 * np.arange(9)[:, None]
    frames = [table(f"p{i}", a=[a], b=[b], c=[c]) for i, (a, b, c) in enumerate(medians)]
    found = sweeps.compare(pd.concat(frames))
    assert len(found.pairs) == 27
    assert found.friedman.p == approx(stats.friedmanchisquare(*medians.T).pvalue)
    assert found.verdict.startswith("Across 9 problems, a has the best mean rank")


def test_each_problem_may_have_its_own_winner(table):
    frames = [table("p", a=STEPS, b=STEPS + 20), table("q", a=STEPS + 1020, b=STEPS + 1000)]
    first, second = sweeps.compare(pd.concat(frames)).verdict.splitlines()
    assert first.startswith("On p, a is better")
    assert second.startswith("On q, b is better")


@pytest.mark.parametrize(
    "design", [{"groups": 3, "seeds": 15, "budgets": 4}, {"groups": 2, "seeds": 6, "settings": 10}]
)
def test_identical_algorithms_rarely_get_a_winner(design):
    random = np.random.default_rng(0)
    wins = sum(names_a_winner(identical_algorithms(random, **design)) for _ in range(120))
    assert wins <= stats.binom.ppf(0.99, 120, 0.05)


def test_the_command_keeps_csv_apart_from_its_notes(budgets, evosweep):
    done = evosweep("compare", budgets, "--by", "population_size", "--format", "csv")
    row = pd.read_csv(io.StringIO(done.stdout)).iloc[0]
    assert (row["a"], row["b"], done.returncode) == (2, 50, 0)
    assert row["a12"] < 0.5 and row["p_holm"] < 0.05
    assert "unequal evaluations" in done.stderr and "is better than" in done.stderr


def test_the_command_refuses_a_single_group_with_advice(budgets, evosweep):
    done = evosweep("compare", budgets, "--by", "algorithm")
    assert done.returncode == 2
    assert "compare by population_size, generations" in done.stderr


def test_too_many_groups_for_the_seeds_is_named_as_the_cause(table):
    found = sweeps.compare(table(**{f"g{i}": STEPS[:5] + 10 * i for i in range(8)}))
    assert found.verdict.endswith("for 28 tests: add seeds, or compare fewer groups.")
