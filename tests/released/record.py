"""Record the release's numbers, pickles and checkpoints in recorded/.

Run `python -m tests.released.record` from the project's root. It unpacks the released commit and
runs the cases there, so the working tree's code never decides what is right. Use the environment
of `make test-lowest`: newer NumPy and pandas open older pickles, but not the other way round.
"""

import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pybca

from .cases import CASES
from .facts import RECORDED, binomial_probe, facts, stored_facts
from .stored import CHECKPOINTS, PICKLES, Counted, checkpointed

RELEASE = "6c4794e"


def write(name, entries):
    lines = (f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in entries.items())
    (RECORDED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record_pickle(name):
    value = PICKLES[name]()
    # Pickled before anything is read, so that counts which are redrawn on demand stay undrawn.
    (RECORDED / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    return stored_facts(value)


def record_checkpoint(name):
    path = RECORDED / f"checkpoint-{name}.npz"
    with suppress(KeyboardInterrupt):
        checkpointed(name, Counted(stop_at=150), path)
    return facts(checkpointed(name, Counted(), None))


def record_all():
    assert Path(pybca.__file__).resolve().is_relative_to(Path.cwd().resolve()), pybca.__file__
    RECORDED.mkdir()
    write("numpy", {"binomial": binomial_probe()})
    write("cases", {name: facts(case()) for name, case in CASES.items()})
    write("pickles", {name: record_pickle(name) for name in PICKLES})
    write("checkpoints", {name: record_checkpoint(name) for name in CHECKPOINTS})


def record_in_release():
    archive = subprocess.run(["git", "archive", RELEASE], capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as tree:
        subprocess.run(["tar", "x", "-C", tree], input=archive.stdout, check=True)
        copy = Path(tree, "tests", "released")
        shutil.copytree(RECORDED.parent, copy, ignore=shutil.ignore_patterns(RECORDED.name))
        paths = {"PYTHONPATH": os.pathsep.join([tree, os.path.join(tree, "plugins")])}
        command = [sys.executable, "-W", "ignore", "-m", "tests.released.record", "--inside"]
        subprocess.run(command, cwd=tree, env=os.environ | paths, check=True)
        shutil.rmtree(RECORDED, ignore_errors=True)
        shutil.copytree(copy / RECORDED.name, RECORDED)


if __name__ == "__main__":
    if sys.argv[1:] == ["--inside"]:
        record_all()
    else:
        record_in_release()
