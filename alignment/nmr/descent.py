"""Exhaustive moves that finish what the GA began.

The distance is ruled by the strong signals, so evolution leaves weak groups where they happen to
be. Trying every position of each group, and of each overlapping pair, places those too.
"""

import itertools

import numpy as np

from alignment.nmr.fit_kernel import AMOUNTS
from alignment.nmr.objective import ShiftSearch
from alignment.nmr.spins import Integers
from sweeps.plugin import Floats

_MOST_SWEEPS = 8  # bounds the time; the sweeps end sooner once one gains nothing
_MOST_PLACES = 80  # of each group in a pair, when windows are wide
# Of a target's estimated amount, at each of which its groups are placed.
_SCALES = np.array([0.25, 0.5, 0.75, 1, 1.4, 2, 4])
_SETTLED = 1e-5  # a relative gain that is not worth another sweep


def descend(search: ShiftSearch, shifts: Floats) -> Floats:
    """Shifts that fit at least as well as `shifts` and that no such move improves."""
    walker = _Walker(search, shifts)
    for _ in range(_MOST_SWEEPS):
        before = walker.fitness
        for target in np.unique(search.tables.target_of):
            walker.move_target(target)
        for first, second, origin in search.tables.pairs:
            walker.move_pair(first, second, origin)
        if walker.fitness > before * (1 - _SETTLED):
            break
    return (walker.positions - search.tables.reach) * walker.step


class _Walker:
    """Proposes moves from the tables with the other amounts held; the full fit judges them."""

    def __init__(self, search: ShiftSearch, shifts: Floats) -> None:
        self.tables, self.kernel = search.tables, search.kernel()
        self.step = search.targets.spectrum.step
        self.places = [np.arange(2 * reach + 1) for reach in self.tables.reach]
        pairs = self.tables.pairs
        # For each group: its neighbours, their origins, and the sign of its own position.
        self.neighbours = []
        for group in range(len(self.places)):
            rows, side = np.nonzero(pairs[:, :2] == group)
            self.neighbours.append((pairs[rows, 1 - side], pairs[rows, 2], 1 - 2 * side))
        self.fitness = np.inf
        self._offer(np.rint(shifts / self.step).astype(int)[None] + self.tables.reach)

    def _offer(self, candidates: Integers) -> None:
        genomes = (candidates - self.tables.reach) * self.step
        fitness = self.kernel.evaluate(genomes)
        best = fitness.argmin()
        if fitness[best] <= self.fitness:
            self.fitness, self.positions = self.kernel.evaluate(genomes[best])[0], candidates[best]
            self.amounts = self.kernel.arrays[AMOUNTS][self.tables.target_of]
            self._pulls: dict[int, Floats] = {}

    def _pull(self, group: int, positions: Integers, amounts: Floats) -> Floats:
        """At each position, the group's product with what all other groups leave unexplained."""
        others, origins, signs = self.neighbours[group]
        cells = origins + signs * (self.places[group][:, None] - positions[others])
        return self.tables.data_products[group] - self.tables.pair_products[cells] @ amounts[others]

    def move_target(self, target: int) -> None:
        """Place all its groups afresh for several amounts, since a misplaced one holds it down."""
        groups = np.flatnonzero(self.tables.target_of == target).tolist()
        amounts = self.amounts.copy()
        amounts[groups] = 0.0
        pulls = sum(self._pull(group, self.positions, amounts).max() for group in groups)
        candidates = np.tile(self.positions, (len(_SCALES), 1))
        for positions, scale in zip(candidates, _SCALES, strict=True):
            amounts[groups] = scale * max(pulls, 0) / self.tables.squares[groups].sum()
            for group in itertools.chain(groups, groups):
                positions[group] = self._pull(group, positions, amounts).argmax()
        self._offer(np.unique(candidates, axis=0))

    def move_pair(self, first: int, second: int, origin: int) -> None:
        """Two groups can hold each other's places, which no single move undoes."""
        a, b = self.amounts[first], self.amounts[second]
        if a <= 0 or b <= 0:
            return
        for group in {first, second} - self._pulls.keys():
            self._pulls[group] = self._pull(group, self.positions, self.amounts)
        products, now = self.tables.pair_products, self.positions[[first, second]]
        gain_first = a * (self._pulls[first] + b * products[origin + self.places[first] - now[1]])
        gain_second = b * (
            self._pulls[second] + a * products[origin + now[0] - self.places[second]]
        )
        rows, columns = (np.argsort(gain)[-_MOST_PLACES:] for gain in (gain_first, gain_second))
        overlap = a * b * products[origin + rows[:, None] - columns]
        gain = gain_first[rows, None] + gain_second[columns] - overlap
        present = (
            gain_first[now[0]] + gain_second[now[1]] - a * b * products[origin + now[0] - now[1]]
        )
        if gain.max() > present + 1e-12 * abs(present):
            row, column = divmod(gain.argmax(), len(columns))
            positions = self.positions.copy()
            positions[[first, second]] = rows[row], columns[column]
            self._offer(positions[None])
