"""How often `compare` names a winner among identical algorithms, on synthetic fitness.

python -m benchmarks.accuracy.verdicts [REPEATS]
"""

import sys

import numpy as np
import pandas as pd

import sweeps

DESIGNS = {
    "2 groups, 30 seeds": {"groups": 2, "seeds": 30},
    "5 groups, 10 seeds": {"groups": 5, "seeds": 10},
    "3 groups, many ties, 20 % failures": {"groups": 3, "seeds": 20, "rough": True},
    "2 groups, 5 checkpoints a trajectory": {"groups": 2, "seeds": 15, "budgets": 5},
    "2 groups of 12 settings that share 4 seeds": {"groups": 2, "seeds": 4, "settings": 12},
    "3 groups of 6 settings that share 10 seeds": {"groups": 3, "seeds": 10, "settings": 6},
    "2 groups, 10 problems": {"groups": 2, "seeds": 12, "problems": 10},
}


def identical_algorithms(
    random, *, groups, seeds, problems=1, settings=1, budgets=1, rough=False
) -> pd.DataFrame:
    """Half of the variance is luck that a group's settings share through their seed."""
    shape = problems, groups, seeds, settings, budgets
    luck = random.normal(size=(*shape[:3], 1, 1)) + random.normal(size=(*shape[:4], 1))
    fitness = (np.exp(luck) + 1 / np.arange(1, budgets + 1)).ravel()
    if rough:
        fitness = np.where(random.random(len(fitness)) < 0.2, np.nan, fitness.round())
    names = "problem", "algorithm", "seed", "setting", "generations"
    frame = pd.DataFrame(dict(zip(names, np.indices(shape).reshape(5, -1), strict=True)))
    return frame.assign(best_fitness=fitness, trajectory_id=frame.index // budgets)


def names_a_winner(frame: pd.DataFrame) -> bool:
    comparison = sweeps.compare(frame, by="algorithm")
    return comparison.pairs["better"].notna().any() or "is better" in comparison.verdict


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    print(f"| Design | Winners in {repeats:,} comparisons |\n|---|---|")
    for name, design in DESIGNS.items():
        random = np.random.default_rng(0)
        wins = sum(names_a_winner(identical_algorithms(random, **design)) for _ in range(repeats))
        print(f"| {name} | {100 * wins / repeats:.1f} % |", flush=True)
