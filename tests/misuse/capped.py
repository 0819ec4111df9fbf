"""Runs the diagrams named on standard input, each in a child with capped time and memory.

For each it writes a line of JSON: the exit code, and what went to standard error.
"""

import importlib
import json
import os
import resource
import signal
import sys
from pathlib import Path

import loopwright as lw
from loopwright.command.main import main

CPU_SECONDS, WALL_SECONDS, BYTES = 40, 300, 3 * 2**30


def run(path):
    log = path.with_suffix(".log")
    if not (child := os.fork()):
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if sys.platform == "linux":
            resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
        signal.alarm(WALL_SECONDS)
        descriptor = os.open(log, os.O_WRONLY | os.O_CREAT)
        for stream in (sys.stdout, sys.stderr):
            os.dup2(descriptor, stream.fileno())
        code = main(["run", str(path), "--out", str(path.with_suffix(".npz"))])
        sys.stderr.flush()
        os._exit(code)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), log.read_text(encoding="utf-8")


if __name__ == "__main__":
    # Imported once, for all the children.
    lw.block_types()
    importlib.import_module("loopwright.command.run")
    while line := sys.stdin.readline():
        print(json.dumps(run(Path(line.strip()))), flush=True)
