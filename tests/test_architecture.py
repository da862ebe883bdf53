import ast
from pathlib import Path

import pytest

import alignment
import sweeps

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "alignment": {"cluster", "results_schema", "ray"},
    "sweeps": {"alignment", "ray", "pyarrow.parquet", "pyarrow.fs"},
    "cluster": {"alignment", "sweeps", "results_schema", "pyarrow.parquet"},
    "results_schema": {"alignment", "sweeps", "cluster", "ray"},
}


def imports(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_go_one_way(package):
    files = list((ROOT / package).rglob("*.py*"))
    found = {(f.name, name) for f in files if f.suffix != ".pyc" for name in imports(f)}
    assert found
    banned = tuple(f"{name}." for name in FORBIDDEN[package])
    assert [(file, name) for file, name in found if f"{name}.".startswith(banned)] == []


@pytest.mark.parametrize(
    ("package", "names"),
    [
        (
            sweeps,
            "Algorithm DE EP GA InputError ObjectiveError Run Study analysis compare load minimize "
            "parallel_map report run status studies summary tune",
        ),
        (alignment, "align peaks profile read"),
    ],
)
def test_the_public_names_are_the_promised_ones(package, names):
    assert sorted(package.__all__) == names.split()
    assert all(callable(getattr(package, name)) for name in names.split() if name != "analysis")
