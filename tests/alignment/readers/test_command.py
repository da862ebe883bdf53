import subprocess
import sys


def test_read_prints_csv_with_the_axis_first(evosweep, saved):
    path = saved("ppm;=a;b\n4;1,5;\n3;2;7\n2;0,1;8\n1;4;6\n0;3;9\n")
    done = evosweep("read", path)
    assert (
        done.stdout == "ppm,'=a,b\n0.0,3.0,9.0\n1.0,4.0,6.0\n2.0,0.1,8.0\n3.0,2.0,7.0\n4.0,1.5,\n"
    )
    assert evosweep("read", path, "--channel", "B").stdout.startswith("ppm,b\n0.0,9.0\n")


def test_a_run_prints_its_total_or_one_ion(evosweep, saved, mzml):
    path = saved(mzml.document(*(mzml.spectrum(t, [100, 200], [t, 1]) for t in (1, 2))), "qc.mzML")
    assert evosweep("read", path).stdout == "time_s,qc\n1.0,2.0\n2.0,3.0\n"
    assert evosweep("read", path, "--mz", 100).stdout == "time_s,qc\n1.0,1.0\n2.0,2.0\n"


def test_bad_input_exits_with_one_line(evosweep, saved):
    path = saved("t,a\n1,2\n2,x\n3,4\n4,5\n")
    done = evosweep("read", path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f'error: {path}, line 3, column "a": "x" is not a number\n'


def test_reading_a_table_loads_no_heavy_library(saved):
    code = (
        "import sys, alignment.readers as readers; readers.read(sys.argv[1]);"
        "print(*sorted({'numba', 'ray', 'scipy', 'pandas'} & set(sys.modules)))"
    )
    path = saved("1,2\n2,3\n3,1\n4,5\n")
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "\n"
