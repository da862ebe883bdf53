import shutil
import subprocess
import sys

import pytest

from tests.survival.sweeping import Project


@pytest.fixture
def project(tmp_path, require):
    require(sys.platform == "linux", "finds its processes through /proc")
    made = Project(tmp_path, seeds=8)
    yield made
    made.kill_what_is_left()


@pytest.fixture
def namespaces(require):
    tools = all(map(shutil.which, ("unshare", "nsenter", "ip", "ss", "strace")))
    require(tools, "needs unshare, nsenter, ip, ss and strace")
    attempt = subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True)
    require(attempt.returncode == 0, "needs root, to make namespaces")
