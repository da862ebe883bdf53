"""What may stand between a run and its objective: a memory, a log and other workers."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sweeps.algorithms.replay import Diverged, Log
from sweeps.compiled.linkage import Kernel, python_kernel
from sweeps.global_randomness import global_states_kept
from sweeps.problems.base import Floats, Objective
from sweeps.problems.ranking import Tally

Evaluated = tuple[float, Tally | None]
Spread = Callable[[Sequence[tuple[Floats, int]]], Iterator[Evaluated]]  # of genomes with seeds
_STRETCH_SECONDS = 0.25  # of evaluations between looks at the clock
_LONGEST_WITNESS_SECONDS = 60.0  # a longer evaluation could take up all of a job's time
_ROUNDING, _BATCH_ROUNDING = 1e-9, 1e-4  # relative: between CPUs, and of float32 between batches
_MOST_REMEMBERED = 2_000_000  # values of variables, in one run


def evaluate_alone(objective: Objective, genome: Floats, seed: int) -> Evaluated:
    """With noise of its own, so that it does not matter where or when this is done."""
    with global_states_kept(), objective.running(seed):
        kernel = objective.kernel()
        return float(kernel.evaluate(genome)[0]), kernel.tally


class Detours:
    """`kernel` takes them on the way to `inner`, the objective's own."""

    def __init__(
        self, objective: Objective, inner: Kernel, seed: int, log: Log | None, spread: Spread | None
    ) -> None:
        self._inner = inner
        self.between_calls: Callable[[], None] = lambda: None
        self._objective, self._seed, self._log = objective, seed, log
        self._spread = spread or (
            lambda items: (evaluate_alone(objective, *item) for item in items)
        )
        self._remembered: dict[bytes, float] = {}
        self._count, self._stretch = 0, 1
        self.kernel = python_kernel(self._recalling if inner.remembers else self._logging)
        self.kernel.tally = inner.tally
        self.kernel.batches = "whole" if objective.parallel else inner.batches

    def _recalling(self, genomes: Floats, losses: Floats) -> None:
        """In a discrete space, each candidate is evaluated once."""
        assert self._objective.layout
        keys = [row.tobytes() for row in self._objective.layout.numbers(genomes)]
        new: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if key not in self._remembered:
                new.setdefault(key, row)
        found = np.empty(len(new))
        self._logging(genomes[list(new.values())], found)
        fresh = dict(zip(new, found.tolist(), strict=True))
        losses[:] = [fresh[key] if key in fresh else self._remembered[key] for key in keys]
        if len(self._remembered) * genomes.shape[1] < _MOST_REMEMBERED:
            self._remembered |= fresh

    def _logging(self, genomes: Floats, losses: Floats) -> None:
        if not (self._log or self._objective.parallel):
            self._inner.fill(genomes, losses)
            return
        log, tally = self._log, self._inner.tally
        first, self._count = self._count, self._count + len(genomes)
        done = log.answer(genomes, losses, tally) if log else 0
        if log and 0 <= (row := log.witness - first) < done:
            self._confirm(log, genomes[row], losses[row])
        if done == len(genomes):
            return
        if log:
            log.begin_call(tally)
        started = time.perf_counter()
        for stop in self._evaluated(genomes, losses, done, first):
            seconds = time.perf_counter() - started
            if log:
                log.record(genomes[done:stop], losses[done:stop], tally, seconds)
                # A few quick evaluations, as of invalid candidates, say little of the next.
                pace = max(seconds / (stop - done), log.seconds / log.place, 1e-9)
                self._stretch = max(1, min(2 * (stop - done), int(_STRETCH_SECONDS / pace)))
            self.between_calls()
            done, started = stop, time.perf_counter()
        if log and log.is_given_up:
            self._log = None

    def _confirm(self, log: Log, genome: Floats, logged: float) -> None:
        """An edit may matter only near the optimum, where no stored row is a witness yet."""
        objective, seed = self._objective, _seed_of(self._seed, log.witness)
        if not objective.is_probed or log.pace > _LONGEST_WITNESS_SECONDS:
            return
        tolerance = _BATCH_ROUNDING if objective.rounds_by_batch else _ROUNDING
        with contextlib.suppress(Exception):  # the run meets that error itself, if it matters
            found = evaluate_alone(objective, genome, seed)[0]
            is_other = not math.isclose(found, logged, rel_tol=tolerance)
            # One that does not repeat itself is noisy rather than edited.
            if is_other and evaluate_alone(objective, genome, seed)[0] == found:
                raise Diverged

    def _evaluated(self, genomes: Floats, losses: Floats, done: int, first: int) -> Iterator[int]:
        """Fill `losses` from `done` on, saying how far they are filled."""
        inner = self._inner
        if self._objective.parallel:
            seeds = [_seed_of(self._seed, first + row) for row in range(len(genomes))]
            items = list(zip(genomes.copy(), seeds, strict=True))[done:]
            for row, (loss, tally) in enumerate(self._spread(items), start=done):
                losses[row] = loss
                if inner.tally and tally:
                    inner.tally.merge(tally)
                yield row + 1
            return
        while done < len(genomes):
            is_whole = inner.batches == "whole"
            stop = len(genomes) if is_whole else min(len(genomes), done + self._stretch)
            inner.fill(genomes[done:stop], losses[done:stop])
            yield (done := stop)


def _seed_of(seed: int, place: int) -> int:
    return int(np.random.SeedSequence([seed, place]).generate_state(1)[0])
