import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from sweeps.algorithms.kernels.cma_update import factorise
from sweeps.compiled import kernel, lanes


@kernel
def exponentials(values):
    out = np.empty_like(values)
    for i in range(0, len(values), lanes.WIDTH):
        lanes.store(out, i, lanes.exp(lanes.load(values, i)))
    return out


@kernel
def interpolated(table, places):
    at = lanes.clip(lanes.load(places, 0), 0.0, len(table) - 2.0)
    whole = lanes.floor(at)
    low, high = lanes.gather(table, whole), lanes.gather(table, whole + 1)
    return lanes.total(lanes.fma(at - whole, high - low, low) / (lanes.ramp() + 1))


@kernel
def transposed(values, start):
    lanes.transpose(values, start)
    return values


def test_a_square_is_transposed_where_it_lies():
    expected = np.r_[:3, np.arange(3, 67).reshape(8, 8).T.ravel(), 67:70]
    assert np.array_equal(transposed(np.arange(70.0), 3), expected)


def test_exp_agrees_with_numpy():
    values = np.linspace(-700, 700, 80_000)
    assert exponentials(values) == pytest.approx(np.exp(values), rel=1e-13, abs=0)


def test_lane_arithmetic_agrees_with_numpy():
    table, places = np.arange(10.0) ** 2, np.array([-3, 0, 0.5, 2.25, 7.9, 8, 50, np.nan])
    expected = np.interp(np.nan_to_num(places).clip(0, 8), np.arange(10), table) / np.arange(1, 9)
    assert interpolated(table, places) == pytest.approx(expected.sum())


def test_a_caller_shares_no_code_whose_sums_were_reordered():
    """Otherwise its last digits depend on whether it was compiled or loaded."""
    caller, factor = numba.njit(lambda a, b: factorise(a, b)), np.empty((2, 2))
    assert caller(np.diag([4.0, 9.0]), factor)
    assert factor.tolist() == [[2, 0], [0, 3]]
    library = caller.overloads[caller.signatures[0]].library
    assert not [f.name for f in library.get_defined_functions() if "factorise" in f.name]


def test_the_cache_is_reused_and_notices_an_edited_callee_and_damage(tmp_path):
    package = tmp_path / "plug"
    package.mkdir()
    callee = "from sweeps.compiled import kernel\n@kernel\ndef inner(): return {}\n"
    (package / "caller.py").write_text(
        "from sweeps.compiled import kernel\nfrom plug.callee import inner\n"
        "@kernel\ndef outer(): return inner()\n"
    )
    program = "from plug.caller import outer; print(outer(), len(outer.stats.cache_misses))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def value_and_compilations():
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    (package / "callee.py").write_text(callee.format(1))
    assert value_and_compilations() == ["1", "1"]
    assert value_and_compilations() == ["1", "0"]
    (package / "callee.py").write_text(callee.format(2))
    assert value_and_compilations() == ["2", "1"]
    for entry in (tmp_path / "cache" / "evosweep").iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    assert value_and_compilations() == ["2", "1"]
