import ctypes
import random

import numba
import numpy as np
import pytest
from deap import benchmarks
from numba.core import event

import sweeps
from sweeps.problems.python import PythonProblem
from sweeps.registry import model_for

OPTIMA = {
    "sphere": 0,
    "rosenbrock": 1,
    "rastrigin": 0,
    "ackley": 0,
    "griewank": 0,
    "schwefel": 420.968746,
}


@pytest.mark.parametrize("kind", OPTIMA)
def test_standard_functions_agree_with_deaps(kind):
    objective = model_for("problem", kind)(dimension=7).load()
    genomes = objective.initial_population(np.random.default_rng(0), 20)
    expected = [getattr(benchmarks, kind)(list(genome))[0] for genome in genomes]
    assert objective.evaluate(genomes) == pytest.approx(expected, rel=1e-12)
    assert objective.evaluate(np.full(7, OPTIMA[kind])) == pytest.approx([0], abs=1e-9)


def solve(function, seed=0):
    problem = PythonProblem(objective=function, dimension=2, lower=0, upper=1)
    return sweeps.minimize(problem, sweeps.DE(generations=3), seed=seed)


def noisy(x):
    return x[0] + np.random.normal() + random.random()


@pytest.mark.parametrize("function", [noisy, numba.njit(noisy)], ids=["plain", "compiled"])
def test_code_that_draws_from_the_global_generators_is_reproducible(function):
    assert solve(function).best_fitness == solve(function).best_fitness
    assert solve(function).best_fitness != solve(function, seed=1).best_fitness


def test_the_callers_global_generators_are_left_as_they_were():
    random.seed(1), np.random.seed(1)
    expected = random.random(), np.random.random()
    random.seed(1), np.random.seed(1)
    solve(noisy)
    assert (random.random(), np.random.random()) == expected


def test_a_compiled_objective_is_called_without_python(monkeypatch):
    monkeypatch.setattr("sweeps.problems.python_calls.PythonCaller", None)
    assert solve(numba.njit("f8(f8[:])")(lambda x: x.sum())).evaluations == 400


@pytest.mark.parametrize("wrap", [lambda v: (v,), lambda v: np.array([v]), np.float32, int])
def test_a_number_in_any_usual_form_is_accepted(wrap):
    assert solve(lambda x: wrap(3.0)).best_fitness == 3


@pytest.mark.parametrize("value", [None, "1.5", (1.0, 2.0), 1j])
def test_anything_else_is_refused(value):
    with pytest.raises(TypeError, match="must return one number"):
        solve(lambda x: value)


def reciprocal(x):
    return 1 // int(x[0] > 2)


@pytest.mark.parametrize(
    "function", [reciprocal, numba.njit(reciprocal)], ids=["plain", "compiled"]
)
def test_an_exception_passes_through_compiled_code(function):
    with pytest.raises(ZeroDivisionError):
        solve(function)


def test_a_population_larger_than_the_exchange_block_is_evaluated_in_order():
    objective = PythonProblem(objective=lambda x: x[1], dimension=2, lower=0, upper=1).load()
    genomes = np.random.default_rng(0).random((700, 2))
    assert np.array_equal(objective.evaluate(genomes), genomes[:, 1])


def value_of(objective, **keys):
    """What `minimize` makes of a constant function, and whether it had to compile anything."""
    problem = {"kind": "python", "objective": objective, "lower": [0], "upper": [1]} | keys
    with event.install_recorder("numba:compile") as compiled:
        found = sweeps.minimize(problem, sweeps.DE(generations=1))
    return found.best_fitness, bool(compiled.buffer)


@pytest.mark.parametrize(
    "code",
    [
        "@numba.njit\ndef loss(x): return K",
        "def part(): ...\n@numba.extending.overload(part)\ndef _(): return lambda: K\n"
        "@numba.njit\ndef loss(x): return part()",
    ],
    ids=["global", "overload"],
)
def test_minimize_compiles_a_users_function_once_and_again_after_an_edit(tmp_path, code):
    def minimize(constant):
        (tmp_path / "model.py").write_text(f"import numba\nK = {constant}\n{code}")
        return value_of(f"{tmp_path}/model.py:loss")

    assert list(map(minimize, (1.25, 1.25, 2.25))) == [(1.25, True), (1.25, False), (2.25, True)]


@pytest.mark.parametrize("make", [lambda: np.ones((5, 2))[:, 0], lambda: np.ones(200_000)])
def test_compiled_code_does_not_go_on_reading_an_array_that_was_replaced(make):
    data = earlier = make()
    loss = numba.njit(lambda x: data[0])
    assert [value_of(loss), value_of(loss)] == [(1, True), (1, False)]
    data = make()
    earlier *= 3
    assert value_of(loss)[0] == 1


def test_arguments_that_print_alike_do_not_share_compiled_code():
    loss = numba.njit(lambda x, data: data[0][1000])
    for value in (1, 2, 2 + 1e-12):
        series = np.zeros(2001)
        series[1000] = value
        assert value_of(loss, args={"data": [(series, "name")]})[0] == value


def test_equal_plain_arguments_share_compiled_code():
    loss = numba.njit(lambda x, data: data[0])
    found = [value_of(loss, args={"data": [(value, "name")]}) for value in (1.5, 1.5, 2.5)]
    assert found == [(1.5, True), (1.5, False), (2.5, True)]


def test_an_edit_counts_in_a_function_that_is_passed_to_another():
    factor = 1.0
    model = numba.njit(lambda x: factor)
    apply = numba.njit(lambda x, curve: curve(x))
    loss = numba.njit(lambda x: apply(x, model))
    assert [value_of(loss), value_of(loss)] == [(1, True), (1, False)]
    factor = 2.0
    assert value_of(loss)[0] == 2
    factor = 3.0
    assert value_of(apply, args={"curve": model})[0] == 3


def test_an_edit_counts_in_a_function_that_calls_c():
    c_function = ctypes.CFUNCTYPE(ctypes.c_double)(lambda: 1.0)
    factor = 1.0
    loss = numba.njit(lambda x: factor * c_function())
    assert value_of(loss)[0] == 1
    factor = 2.0
    assert value_of(loss)[0] == 2


def test_functions_with_one_fingerprint_do_not_share_compiled_code():
    def loss(x):
        half = 2.5 + 0 * x[0]
        return half  # noqa: RET504

    both = numba.njit(loss), numba.njit(loss, locals={"half": numba.int64})
    assert [value_of(function)[0] for function in both] == [2.5, 2]
