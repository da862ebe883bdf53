"""Run the named benchmarks, or all of them, and print one Markdown table."""

import importlib
import os
import subprocess
import sys
from pathlib import Path


def names() -> list[str]:
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [file.stem for file in files if "\ndef measure(" in file.read_text(encoding="utf-8")]


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["--rows"]:
        for row in importlib.import_module(f"benchmarks.{arguments[1]}").measure():
            print(row.markdown(), flush=True)
        return 0
    if unknown := set(arguments) - set(names()):
        print(f"no benchmark {unknown.pop()}; choose from {', '.join(names())}", file=sys.stderr)
        return 2
    print("| Case | evosweep | Peer | Ratio | Target |\n|---|---|---|---|---|", flush=True)
    # A process each, so that none inherits another's memory or threads.
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    commands = [[sys.executable, "-m", "benchmarks", "--rows", n] for n in arguments or names()]
    return max(abs(subprocess.run(command, env=one_thread).returncode) for command in commands)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
