"""What a problem must provide."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweeps.errors import InputError
from sweeps.parameters import Parameters
from sweeps.problems.genomes import MAX_DIMENSION as MAX_DIMENSION
from sweeps.problems.genomes import Floats as Floats
from sweeps.problems.variables import Layout

if TYPE_CHECKING:
    from sweeps.compiled import Kernel


@dataclass(frozen=True)
class Curve:
    """One line or set of points in a picture.

        Curve("observed", [0, 1, 2], [0.1, 0.9, 4.2], "points")

    `label` is for the legend, `x` and `y` are equally long, and `style` says how they are drawn.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["points", "line", "dashed"] = "line"


@dataclass(frozen=True)
class Picture:
    """A solution as plain curves, stored so that a report needs neither code nor data files.

        Picture("time", "signal", [Curve("fitted", [0, 1, 2], [0, 1, 4])])

    All `curves` share one pair of axes, named `x_label` and `y_label`.
    """

    x_label: str
    y_label: str
    curves: list[Curve]


class Objective(ABC):
    """A problem with its data loaded. It is pickled once and sent to the workers.

        class Distance(Objective):
            def kernel(self):
                return Kernel(squares, [1.0, 2.0])  # see `sweeps.compiled.objective_kernel`

        Distance(lower=[-5, -5], upper=[5, 5]).evaluate([[1, 0]])  # [4.]

    `lower` and `upper` hold a bound for each gene. Only `kernel` must be written.
    """

    optimum: float | None = None
    """The best possible fitness, if it is known."""

    # The rest are set for a user's function only.
    sign = 1  # its fitness times this is the loss that `kernel` gives
    layout: Layout | None = None
    initial: Floats | None = None
    reevaluations = 0
    parallel = False
    is_pure = True  # nobody can tell whether it was evaluated
    is_probed = True  # it may be evaluated to see whether it was edited
    rounds_by_batch = False  # a genome's last digits depend on the others evaluated with it

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, constrained: bool = True) -> None:
        """Without `constrained`, the bounds only say where to start and how large a gene is."""
        self.lower: Floats = np.array(lower, dtype=np.float64)
        self.upper: Floats = np.array(upper, dtype=np.float64)
        self.constrained = constrained

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @abstractmethod
    def kernel(self) -> Kernel:
        """The compiled fitness with its data. Called once per run, so scratch starts fresh.

        Import the module that holds the Numba code here, not at the top of the file.
        """

    def running(self, seed: int) -> contextlib.AbstractContextManager[object]:
        """Held around each run, for an objective that must set up its process."""
        return contextlib.nullcontext()

    def ran_here(self) -> None:  # noqa: B027
        """Called after a sweep that ran in this process, on the original rather than a copy."""

    def reload(self) -> bool:
        """Set up afresh on a worker whose values are not the driver's; False if that is no use."""
        return False

    def limits(self) -> tuple[Floats, Floats]:
        """The bounds, with room for rounding."""
        slack = 1e-12 * (self.upper - self.lower)
        return self.lower - slack, self.upper + slack

    def outside(self, genomes: Floats) -> NDArray[np.bool_]:
        lower, upper = self.limits()
        return np.asarray(~((genomes >= lower) & (genomes <= upper)).all(axis=1))

    def initial_population(self, rng: np.random.Generator, size: int) -> Floats:
        """The first genomes, one per row. They are clipped to the bounds if constrained."""
        return self.lower + (self.upper - self.lower) * rng.random((size, self.dimension))

    def measures(self, genome: Floats) -> dict[str, float]:
        """Further result columns for a run's best genome."""
        return {}

    def picture(self, genome: Floats) -> Picture | None:
        """How a report draws this genome."""
        return None

    def evaluate(self, genomes: ArrayLike) -> Floats:
        """The fitness of each row of `genomes`, outside any run."""
        return self.sign * self.kernel().evaluate(genomes)

    def assess(self, genome: Floats) -> tuple[float, dict[str, float]]:
        """One evaluation: the fitness in its own sign, and the numbers that came with it."""
        kernel = self.kernel()
        loss = float(kernel.evaluate(genome)[0])
        return kernel.tally.read(loss, kernel.tally.values) if kernel.tally else (loss, {})


class Problem(Parameters):
    """The parameters of a problem: one `[[problem]]` block with its axes fixed.

        class Bowl(sweeps.Problem):
            kind = "bowl"
            centre: float = 0.0

            def load(self):
                return BowlObjective(self.centre)  # a `sweeps.plugin.Objective`

    Its fields are the block's keys. For one function of your own, `kind = "python"` is simpler.
    """

    def chosen_names(self) -> list[str]:
        """Columns that the user has named, and that therefore may not be renamed."""
        return []

    @abstractmethod
    def load(self) -> Objective:
        """Read the data, on the driver and without Numba. Raises InputError for bad data."""


def bounds(lower: ArrayLike, upper: ArrayLike, dimension: int) -> tuple[Floats, Floats]:
    """`lower` and `upper`, each a number or a list, as two arrays of `dimension` genes.

        bounds(0, [1, 2], 2)  # [0., 0.], [1., 2.]

    Raises InputError if they do not make a box.
    """
    for name, bound in (("lower", lower), ("upper", upper)):
        if np.ndim(bound) and np.size(bound) != dimension:
            raise InputError(
                f"{name} has {np.size(bound)} values but there are {dimension} genes; "
                "give one number, or one per gene"
            )
    low, high = np.full(dimension, lower, float), np.full(dimension, upper, float)
    for gene in np.flatnonzero(low > high):
        where = f" for gene {gene + 1}" if np.ndim(lower) or np.ndim(upper) else ""
        raise InputError(f"lower ({low[gene]:g}) is above upper ({high[gene]:g}){where}; swap them")
    with np.errstate(over="ignore"):
        if not np.isfinite(high - low).all():
            raise InputError("lower and upper are too far apart to be represented")
    return low, high
