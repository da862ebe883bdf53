"""However a sweep is stopped, running it again gives the rows of an undisturbed one."""

import contextlib
import os
import random
import signal
import time

import pandas as pd
import psutil
import pytest

import sweeps
from tests.survival.sweeping import EVALUATIONS, assert_same_results, wait_until

pytestmark = pytest.mark.ray

WORKERS = 2


def start_slowly(project):
    project.forget_calls()
    project.slow(True)
    return project.start("--workers", WORKERS)


def wait_for_runs(project, count):
    wait_until(lambda: len(project.calls()) >= count * EVALUATIONS, f"{count} runs")


def finish_and_compare(project, expected):
    stored = len(sweeps.load(project.out))
    project.slow(False)
    project.forget_calls()
    project.run("--in-process")
    assert_same_results(project.out, expected)
    assert len(project.calls()) == (len(sweeps.load(expected)) - stored) * EVALUATIONS


def test_kill_9_loses_only_the_last_seconds_and_leaves_nothing_behind(project):
    project.write_study(seeds=400)
    expected = project.undisturbed()

    driver = start_slowly(project)
    wait_for_runs(project, 1)
    directory = project.ray_directory()
    time.sleep(8)
    killed = time.time()
    driver.kill()
    project.assert_nothing_is_left()
    assert not directory.exists()
    old_runs = sum(when < killed - 5 for when, _, _ in project.calls()) // EVALUATIONS
    assert len(sweeps.load(project.out)) >= old_runs - WORKERS > 0

    # While Ray starts, and twice in full flow; the moments differ from one test run to the next.
    for reached in (project.ray_directory, project.calls, project.calls):
        driver = start_slowly(project)
        wait_until(reached, "the sweep to start")
        time.sleep(random.SystemRandom().uniform(0, 3 if reached == project.calls else 0.5))
        directory = project.ray_directory()
        os.killpg(driver.pid, signal.SIGKILL)
        project.assert_nothing_is_left()
        assert not directory.exists()
    finish_and_compare(project, expected)


def test_ctrl_c_and_sigterm_leave_readable_tables(project):
    project.write_study(seeds=400)
    expected = project.undisturbed()
    stored = 0
    # A terminal signals the whole process group, `kill` only the driver.
    for send, number in ((os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)):
        driver = start_slowly(project)
        wait_for_runs(project, 12)
        directory = project.ray_directory()
        send(driver.pid, number)
        _, notes = project.finish(driver, status=130)
        assert "Traceback" not in notes
        assert not project.processes()
        assert not directory.exists()
        rows = pd.read_parquet(project.out / "runs.parquet")
        assert stored < len(rows) < 400
        assert set(rows.status) == {"ok"}
        stored = len(rows)
    finish_and_compare(project, expected)


def test_a_sweep_carries_on_when_its_actors_are_killed(project):
    project.write_study(seeds=200)
    expected = project.undisturbed()
    driver = start_slowly(project)
    killed = set()
    for _ in range(3):
        victim = wait_until(
            lambda: {pid for _, pid, _ in project.calls()[-5:]} - killed, "a worker"
        )
        killed.add(pid := victim.pop())
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(pid).kill()
    project.slow(False)
    output, notes = project.finish(driver)
    assert "raylet" not in output + notes
    assert_same_results(project.out, expected)


def test_losing_the_private_ray_is_reported_and_the_sweep_resumes(project):
    project.write_study(seeds=400)
    expected = project.undisturbed()
    driver = start_slowly(project)
    wait_for_runs(project, 12)
    next(process for process in project.processes() if process.name() == "raylet").kill()
    _, notes = project.finish(driver, status=2)
    assert "Ray stopped" in notes
    assert "Traceback" not in notes
    project.assert_nothing_is_left()
    finish_and_compare(project, expected)
