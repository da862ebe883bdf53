"""A study expanded into rows, and the rows grouped into trajectories."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sweeps import identity
from sweeps.algorithms.base import Algorithm
from sweeps.errors import InputError
from sweeps.identity import Budget
from sweeps.problems.base import Objective, Problem
from sweeps.running.backlog import Backlog, Lineage
from sweeps.running.columns import ParameterColumns
from sweeps.running.work import Recipe
from sweeps.study.axes import MAX_ROWS
from sweeps.study.block import Block
from sweeps.study.study import Study

MAX_GENES = 50_000_000  # in one population; a run holds a few copies of it
_OWN_COLUMNS = {
    *("run_id", "trajectory_id", "problem_id", "problem", "algorithm", "seed", "status", "error"),
    *("problem_kind", "algorithm_kind", "best_fitness", "best_genome", "seconds"),
}
_IDS_AT_ONCE = 200_000


class LoadedProblem(NamedTuple):
    id: str
    block: Block
    written: Mapping[str, Any]
    model: Problem
    objective: Objective


class Setting(NamedTuple):
    """One algorithm with all its parameters fixed, and the block that it came from."""

    block: Block
    written: Mapping[str, Any]
    model: Algorithm


def _setting_id(block: Block, model: Any, parameters: dict[str, Any]) -> str:
    kind = block.code.digest if block.code else block.kind
    return identity.setting_id(kind, model.version, parameters)


def load_problems(blocks: Iterable[Block]) -> list[LoadedProblem]:
    """Read each problem's data. A problem that is named twice counts once."""
    loaded: dict[str, LoadedProblem] = {}
    for block in blocks:
        for written, model in block.expand():
            try:
                key = _setting_id(block, model, model.identity())
                if key not in loaded:
                    loaded[key] = LoadedProblem(key, block, written, model, model.load())
            except InputError as error:
                raise block.error(error) from None
    return list(loaded.values())


class Plan:
    """Rows in the order problems × settings × seeds. A setting that is named twice counts once."""

    def __init__(
        self, problems: list[LoadedProblem], settings: Iterable[Setting], seeds: Sequence[int]
    ) -> None:
        self.problems, self.seeds = problems, seeds
        self.notes: list[str] = []
        self._lineages: dict[str, Lineage] = {}
        self._settings: list[tuple[Lineage, Budget, Block]] = []
        self.examples: dict[object, Recipe] = {}  # one for each piece of code to compile
        self._dimension = max(problem.objective.dimension for problem in problems)
        problem_columns, algorithm_columns = ParameterColumns(), ParameterColumns()
        for problem in problems:
            problem_columns.add(problem.model, problem.written)
        for setting in settings:
            if self._add(setting):
                algorithm_columns.add(setting.model, setting.written)
        self._algorithm_columns = _renamed(algorithm_columns.arrays(), "algorithm", _OWN_COLUMNS)
        taken = _OWN_COLUMNS | set(self._algorithm_columns)
        self._problem_columns = _renamed(problem_columns.arrays(), "problem", taken)

    @classmethod
    def of(cls, study: Study) -> Self:
        """Check a study and expand it. Raises InputError."""
        study._check_settings()
        seeds = study._seed_list()
        problems, algorithms = study._blocks("problem"), study._blocks("algorithm")
        sizes = [sum(block.size() for block in blocks) for blocks in (problems, algorithms)]
        if (rows := sizes[0] * sizes[1] * len(seeds)) > MAX_ROWS:
            raise InputError(
                f"{study._place(None)}: {sizes[0]:,} problems × {sizes[1]:,} settings × "
                f"{len(seeds):,} seeds make {rows:,} rows; the limit is {MAX_ROWS:,}"
            )
        settings = (Setting(block, *pair) for block in algorithms for pair in block.expand())
        plan = cls(load_problems(problems), settings, seeds)
        if repeats := rows - plan.rows:
            plan.notes.append(
                f"{repeats:,} rows repeat others (the same values, or a parameter that does not "
                "apply); each is run and listed once, under its first label."
            )
        return plan

    def _add(self, setting: Setting) -> bool:
        block, _, model = setting
        budget = model.budget()
        key = _setting_id(block, model, model.identity() | model.visible_budget())
        if key not in self._lineages:
            effort = model.effort()
            if effort and max(effort) * self._dimension > MAX_GENES:
                cause = f"{max(effort):,} individuals of {self._dimension:,} genes are too many"
                raise block.error(f"{cause}; the limit is {MAX_GENES:,} genes in all")
            recipe = Recipe.of(block.code, model)
            self._lineages[key] = Lineage(key, block, recipe, effort, {})
            self.examples.setdefault((block.kind, getattr(model, "engine", None)), recipe)
        lineage = self._lineages[key]
        if budget in lineage.members:
            return False
        lineage.members[budget] = len(self._settings)
        self._settings.append((lineage, budget, block))
        return True

    @property
    def rows(self) -> int:
        return len(self.problems) * len(self._settings) * len(self.seeds)

    @property
    def trajectories(self) -> int:
        return len(self.problems) * len(self._lineages) * len(self.seeds)

    def evaluations(self) -> tuple[int, int]:
        """The most objective calls, and the trajectories left out because theirs are not known."""
        calls = unknown = 0
        for lineage in self._lineages.values():
            if lineage.effort or all(unit == "evaluations" for unit, _ in lineage.members):
                calls += lineage.evaluations(lineage.members)
            else:
                unknown += 1
        repeats = len(self.problems) * len(self.seeds)
        return calls * repeats, unknown * repeats

    def parameter_names(self) -> dict[str, list[str]]:
        return {
            "problem_parameters": list(self._problem_columns),
            "algorithm_parameters": list(self._algorithm_columns),
        }

    def table(self) -> pa.Table:
        """Each row's ids, labels, seed and parameters."""
        shape = len(self.problems), len(self._settings), len(self.seeds)
        problem, setting, seed = np.indices(shape, np.int32).reshape(3, -1)
        blocks = [block for _, _, block in self._settings]
        labels = {
            "problem_id": ([p.id for p in self.problems], problem),
            "problem": ([p.block.label for p in self.problems], problem),
            "algorithm": ([block.label for block in blocks], setting),
            "problem_kind": ([p.block.kind for p in self.problems], problem),
            "algorithm_kind": ([block.kind for block in blocks], setting),
        }
        columns = self._id_columns(problem, setting, seed)
        columns |= {name: _spread(pa.array(texts), rows) for name, (texts, rows) in labels.items()}
        columns["seed"] = pa.array(np.asarray(self.seeds, np.int64)[seed])
        columns |= {name: _spread(a, problem) for name, a in self._problem_columns.items()}
        columns |= {name: _spread(a, setting) for name, a in self._algorithm_columns.items()}
        return pa.table(columns)

    def _id_columns(self, *indices: NDArray[np.int32]) -> dict[str, Any]:
        run_ids, trajectory_ids = [], []
        for start in range(0, self.rows, _IDS_AT_ONCE):
            runs, trajectories = [], []
            chunk = (index[start : start + _IDS_AT_ONCE].tolist() for index in indices)
            for problem, setting, seed in zip(*chunk, strict=True):
                lineage, budget, _ = self._settings[setting]
                key = identity.trajectory_id(
                    self.problems[problem].id, lineage.id, self.seeds[seed]
                )
                trajectories.append(key)
                runs.append(identity.run_id(key, budget))
            run_ids.append(pa.array(runs))
            trajectory_ids.append(pa.array(trajectories))
        return {
            "run_id": pa.chunked_array(run_ids),
            "trajectory_id": pa.chunked_array(trajectory_ids),
        }

    def backlog(self, missing: NDArray[np.bool_]) -> Backlog:
        """The work that makes the missing rows."""
        wanted = missing.reshape(len(self.problems), len(self._settings), len(self.seeds))
        problems = [(problem.id, problem.objective.dimension) for problem in self.problems]
        return Backlog(problems, self._lineages.values(), self.seeds, wanted)


def _renamed(columns: dict[str, pa.Array], role: str, taken: set[str]) -> dict[str, pa.Array]:
    return {f"{role}_{name}" if name in taken else name: array for name, array in columns.items()}


def _spread(values: pa.Array, rows: NDArray[np.int32]) -> pa.Array:
    return (values.dictionary_encode() if values.type == pa.string() else values).take(rows)
