import collections
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Files that wait for minutes go first, beside others' work. Then come the largest, which
    check users' code quickest in a process that has not yet started threads and can still fork."""
    sizes = collections.Counter(item.path for item in items)
    waiting = "test_slurm.py", "test_nodes.py"
    items.sort(key=lambda item: (item.path.name not in waiting, -sizes[item.path], item.path))


@pytest.fixture(scope="session")
def require():
    """Skip a test that needs something missing here; in CI, fail it."""

    def check(condition, reason):
        if not condition:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def shared_data(require):
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    require(folder.is_dir(), "needs the instrument files in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def evosweep():
    """Run the installed command; returns the finished process with its text output."""

    def run(*arguments, **options):
        command = [Path(sys.executable).with_name("evosweep"), *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)

    return run
