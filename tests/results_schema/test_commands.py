"""The store's refusals and repairs, as someone at the command line meets them."""

import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import sweeps
from results_schema import Store, read_runs, read_status, read_traces
from tests.results_schema.made_up import contents, part_files

FORMAT_1 = Path(__file__).with_name("format_1")
STUDY = """
seeds = {seeds}
[[problem]]
kind = "sphere"
dimension = 500
[[algorithm]]
kind = "de"
population_size = 5
generations = 2
"""


@pytest.fixture
def run(tmp_path, evosweep):
    def start(out, seeds=3):
        (tmp_path / "study.toml").write_text(STUDY.format(seeds=seeds))
        done = evosweep("run", tmp_path / "study.toml", "--out", out, "--in-process")
        assert "Traceback" not in done.stderr
        return done.returncode, done.stderr

    return start


@pytest.fixture
def small_disk(tmp_path, require):
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=400k", "tmpfs", disk]
    mounted = shutil.which("mount") and subprocess.run(mount, capture_output=True).returncode == 0
    require(mounted, "needs root, to mount a small file system")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_is_named_and_costs_no_saved_run(run, small_disk):
    out = small_disk / "out"
    assert run(out, seeds=10)[0] == 0
    first = pd.read_parquet(out / "runs.parquet")
    for seeds, action in ((200, "save results"), (60, "write runs.parquet")):
        status, notes = run(out, seeds)
        assert status == 2
        assert f"cannot {action}" in notes
        assert "the disk is full" in notes
        pd.testing.assert_frame_equal(pd.read_parquet(out / "runs.parquet"), first)
        assert not list(out.rglob(".evosweep-unfinished-*"))
    assert read_status(out).ok == 60
    subprocess.run(["mount", "-o", "remount,size=4m", small_disk], check=True)
    status, notes = run(out, seeds=60)
    assert status == 0
    assert "0 made now" in notes
    pd.testing.assert_frame_equal(pd.read_parquet(out / "runs.parquet")[:10], first)


def test_refusals_exit_2_and_a_damaged_part_is_made_again(run, tmp_path):
    out = tmp_path / "out"
    assert run(out)[0] == 0
    expected = read_runs(out).drop(["seconds"])
    with Store.open(out):
        status, notes = run(out)
    assert (status, "in use by another running sweep" in notes) == (2, True)
    status, notes = run(tmp_path)
    assert (status, "is not empty" in notes) == (2, True)

    part_files(out)[0].write_bytes(b"PAR1")
    status, notes = run(out)
    assert (status, "is damaged" in notes) == (0, True)
    assert read_runs(out).drop(["seconds"]).equals(expected)

    (out / "evosweep.json").write_text('{"schema_version": 99}')
    before = contents(out)
    status, notes = run(out)
    assert (status, "upgrade evosweep" in notes) == (2, True)
    assert contents(out) == before


def test_a_directory_of_format_1_opens_and_resumes(tmp_path):
    """Never make format_1 anew: it stands for the directories that users already have."""
    out = shutil.copytree(FORMAT_1 / "results", tmp_path / "out")
    runs, traces = read_runs(out), read_traces(out)
    assert read_status(out) == (12, 12, 0, 0, False)
    for name in ("runs.parquet", "traces.parquet"):
        (out / name).unlink()
    assert read_runs(out).equals(runs)
    assert read_traces(out).equals(traces)

    study = sweeps.Study.read(FORMAT_1 / "study.toml")
    study.seeds = 3
    grown = sweeps.run(study, out, in_process=True, quiet=True)
    assert len(grown) == 18
    # A run made again would have taken another time.
    kept = grown[grown.seed < 2]
    assert list(zip(kept.run_id, kept.seconds, strict=True)) == list(
        zip(runs["run_id"].to_pylist(), runs["seconds"].to_pylist(), strict=True)
    )
