"""Whatever befalls a save, the file is the old one or the new one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

import loopwright as lw

WRITERS = """
import os, resource, sys
import loopwright as lw

model = lw.load("servo_known")
result = lw.Simulator(model).run(1)
writers = {
    "a.toml": lambda path: lw.save(model, path),
    "a.csv": result.to_csv,
    "a.npz": result.to_npz,
    "a.mat": result.to_mat,
    "a.png": result.plot,
    "a.fmu": lambda path: lw.export_fmu(model, path, source_only=True),
    "a.c": lambda path: lw.export_c(model, ".", name="a"),
}
for name, write in writers.items():
    write(name)
before = {name: open(name, "rb").read() for name in os.listdir()}
model.title, model.parameters["lam"] = "new", 9
%s
for name, write in writers.items():
    try:
        write(name)
    except lw.ModelError as error:
        print(error)
assert before == {name: open(name, "rb").read() for name in os.listdir()}
"""
FAULTS = {
    "full disk": "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))",
    "read-only folder": "os.chmod('.', 0o555); os.getuid() or os.setuid(65534)",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_every_writer_names_its_file_and_leaves_the_old_one(fault):
    with tempfile.TemporaryDirectory() as folder:  # Another user must be able to reach it.
        script = WRITERS % FAULTS[fault]
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
        )
    assert (done.returncode, done.stderr) == (0, "")
    names = [
        Path(line.partition(": cannot write the file: ")[0]).name
        for line in done.stdout.splitlines()
    ]
    assert names[:6] == ["a.toml", "a.csv", "a.npz", "a.mat", "a.png", "a.fmu"]
    assert names[6:] in (["a.h"], ["a.c"])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_a_full_device_is_an_error():
    with pytest.raises(lw.ModelError, match="No space left"):
        lw.Simulator(lw.load("servo_known")).run(1).to_csv("/dev/full")


SAVER = """
import itertools, sys
import loopwright as lw

model = lw.Diagram()
for count in itertools.count():
    model.title, model.description = str(count), str(count) * 200_000
    lw.save(model, "a.toml")
"""


def test_a_kill_during_a_save_leaves_a_whole_file(tmp_path):
    with subprocess.Popen([sys.executable, "-c", SAVER], cwd=tmp_path) as saver:
        deadline = time.monotonic() + 60
        while len(os.listdir(tmp_path)) < 2 and time.monotonic() < deadline:  # noqa: PTH208
            pass
        saver.kill()  # The file and the next one's draft were both there.
    assert time.monotonic() < deadline
    model = lw.load(tmp_path / "a.toml")
    assert model.description == model.title * 200_000
    lw.save(model, tmp_path / "a.toml")
