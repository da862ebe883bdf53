"""Valdés, Barton and Haqqani's study on the synthetic spectrum: all that docs/valdes.md shows.

    python -m benchmarks.accuracy.valdes [RESULT_FOLDER]

Prints the tables and verdicts, and draws docs/figures/valdes*.png. Finished runs are reused.
"""

import io
import sys
import tomllib
from pathlib import Path

import pandas as pd
from PIL import Image

import sweeps
from sweeps import analysis
from sweeps.io.figures import PALETTE, figure_bytes, new_figure
from sweeps.io.tables import format_table

FIGURES = Path(__file__).parents[2] / "docs" / "figures"
SCHEMES = ["deme", "simple", "steady_state", "incremental"]
SMALL_REPLACEMENT = ["deme_r5", "simple", "steady_state_r5", "incremental"]
BUDGET = 60_000  # what the paper's DE spends, to within its first population
BY_GENERATIONS = f"generations == 1000 and evaluations != {BUDGET}"
BY_EVALUATIONS = f"evaluations == {BUDGET}"


def bundled(name: str) -> dict:
    return tomllib.loads(sweeps.studies()[name])


def second_reading() -> dict:
    """Table 1's "number replacement" of 5, for the two schemes that have one."""
    study = bundled("valdes-ga")
    study["algorithm"][0] |= {"scheme": ["steady_state", "deme"], "replacement": 5}
    return study


def thirty_seeds() -> dict:
    """The constrained problem, with the extreme crossover and mutation rates only."""
    ga, de = (bundled(name)["algorithm"][0] for name in ("valdes-ga", "valdes-de"))
    del ga["generations"], de["generations"]
    ga |= {"crossover_rate": [0.6, 0.9], "mutation_rate": [0.01, 0.06]}
    variants = [{"label": scheme, "scheme": scheme} for scheme in SCHEMES]
    variants += [
        {"label": f"{scheme}_r5", "scheme": scheme, "replacement": 5}
        for scheme in ("deme", "steady_state")
    ]
    budgets = [{"generations": 1000}, {"evaluations": BUDGET}]
    algorithms = [ga | variant | budget for variant in variants for budget in budgets]
    return {
        "name": "valdes-30-seeds",
        "seeds": 30,
        "problem": {"kind": "peak_fit"},
        "algorithm": [*algorithms, de | {"evaluations": BUDGET}],
    }


def table_5(results: Path) -> pd.DataFrame:
    where = "constrained and generations >= 600"
    bounded = analysis.summary(results, by="scheme", where=where)
    both = analysis.summary(results, by="scheme").groupby("scheme")["max"].max()
    table = bounded[["scheme", "n", "min", "median", "max"]]
    return table.assign(max_of_all=table["scheme"].map(both))


def show(title: str, content: object) -> None:
    text = format_table(content) if isinstance(content, pd.DataFrame) else content
    print(f"\n## {title}\n\n{text}", flush=True)


def among(labels: list[str]) -> str:
    return f"algorithm in ({', '.join(labels)})"


def draw_costs(results: Path) -> None:
    """Each scheme's median curve, with a dot where 1,000 generations leave it."""
    labels = [*SCHEMES, "de"]
    curves = analysis.convergence(results, where=among(labels)).query("running >= 0.5")
    ends = analysis.compare(results, where=f"{BY_GENERATIONS} and {among(SCHEMES)}").groups
    figure, axes = new_figure(size=(7.4, 3.7))
    colours = dict(zip(bundled("valdes-ga")["algorithm"][0]["scheme"], PALETTE, strict=False))
    for label, dashes in zip(labels, ("-", "--", "-.", ":", "-"), strict=True):
        curve = curves[(curves["algorithm"] == label) & (curves["evaluations"] >= 100)]
        name, colour = ("DE", "black") if label == "de" else (f"GA {label}", colours[label])
        axes.plot(curve["evaluations"], curve["median"], dashes, color=colour, label=name, lw=1.8)
        end = ends[ends["group"] == label]
        axes.plot(end["evaluations"], end["median"], "o", color=colour, mec="white", ms=9, zorder=3)
    axes.plot([], [], "o", color="grey", label="1,000 generations")
    axes.set(xscale="log", yscale="log", xlabel="evaluations", ylabel="median RMSE")
    axes.set_yticks([100, 200, 400, 800], ["100", "200", "400", "800"])
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.minorticks_off()
    axes.grid(color="#E4E8EB")
    axes.set_title("Fitting three peaks to a synthetic spectrum, 30 seeds", loc="left", size=10)
    axes.legend(loc="lower left", frameon=False, fontsize=9)
    save(figure, "valdes.png")


def save(figure: object, name: str) -> None:
    FIGURES.mkdir(exist_ok=True)
    image = Image.open(io.BytesIO(figure_bytes(figure, "png"))).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(FIGURES / name, optimize=True)


def main(folder: Path) -> None:
    studies = {
        "valdes-ga": "valdes-ga",
        "valdes-de": "valdes-de",
        "valdes-ga-r5": second_reading(),
        "valdes-30-seeds": thirty_seeds(),
    }
    for name, study in studies.items():
        sweeps.run(study, folder / name, in_process=True)
    ga, de, small, many = (folder / name for name in studies)

    show("Table 5", table_5(ga))
    show("Table 5 with replacement = 5", table_5(small))
    rates = ["differential_weight", "crossover_rate"]
    table_6 = sweeps.load(de).pivot(index=rates, columns="constrained", values="best_fitness")
    show("Table 6", table_6.reset_index())
    show("The paper's four seeds", analysis.compare(ga, by="scheme", where="constrained"))
    for labels in (SCHEMES, SMALL_REPLACEMENT):
        where = f"{BY_GENERATIONS} and {among(labels)}"
        show("30 seeds, 1,000 generations", analysis.compare(many, where=where))
        for budget in (2000, 10_000, BUDGET):
            where = f"{BY_EVALUATIONS} and {among([*labels, 'de'])}"
            comparison = analysis.compare(many, where=where, at_evaluations=budget)
            show(f"30 seeds, {budget:,} evaluations", comparison)
    show(
        "Reaching an RMSE of 100",
        analysis.summary(many, by="algorithm", where=BY_EVALUATIONS, target=100),
    )

    draw_costs(many)
    save(analysis.plot_distributions(ga, where="constrained"), "valdes-distributions.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/valdes"))
