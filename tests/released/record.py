"""Record a release's numbers, files, pickles and checkpoints in recorded/.

Run `python -m tests.released.record COMMIT` from the project's root. It unpacks that commit and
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

from .facts import RECORDED, binomial_probe, derived_facts, facts, stored_facts
from .stored import CHECKPOINTS, RELEASES, Counted, checkpointed


def write(path, entries):
    lines = (f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record_case(call):
    value = call()
    return facts(value) | derived_facts(value)


def record_pickle(call, path):
    value = call()
    # Pickled before anything is read, so that counts which are redrawn on demand stay undrawn.
    path.write_bytes(pickle.dumps(value, protocol=4))
    return stored_facts(value) | derived_facts(value)


def record_file(call, path):
    replicates = call().replicates
    replicates.save(path)
    return stored_facts(replicates)


def record_checkpoint(name, path):
    with suppress(KeyboardInterrupt):
        checkpointed(name, Counted(stop_at=150), path)
    return facts(checkpointed(name, Counted(), None))


def record_all(commit):
    assert Path(pybca.__file__).resolve().is_relative_to(Path.cwd().resolve()), pybca.__file__
    folder, (cases, pickles, files) = RECORDED / commit, RELEASES[commit]
    folder.mkdir(parents=True)
    tables = {
        "numpy": {"binomial": binomial_probe()},
        "cases": {name: record_case(call) for name, call in cases.items()},
        "pickles": {n: record_pickle(c, folder / f"{n}.pickle") for n, c in pickles.items()},
        "files": {n: record_file(c, folder / f"saved-{n}.npz") for n, c in files.items()},
        "checkpoints": {
            n: record_checkpoint(n, folder / f"checkpoint-{n}.npz") for n in CHECKPOINTS
        },
    }
    for name, entries in tables.items():
        if entries:
            write(folder / f"{name}.json", entries)


def record_in_release(commit):
    archive = subprocess.run(["git", "archive", commit], capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as tree:
        subprocess.run(["tar", "x", "-C", tree], input=archive.stdout, check=True)
        copy = Path(tree, "tests", "released")
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(RECORDED.parent, copy, ignore=shutil.ignore_patterns(RECORDED.name))
        paths = {"PYTHONPATH": os.pathsep.join([tree, os.path.join(tree, "plugins")])}
        command = [sys.executable, "-W", "ignore", "-m", "tests.released.record", commit, "inside"]
        subprocess.run(command, cwd=tree, env=os.environ | paths, check=True)
        shutil.rmtree(RECORDED / commit, ignore_errors=True)
        shutil.copytree(copy / RECORDED.name / commit, RECORDED / commit)


if __name__ == "__main__":
    (record_all if sys.argv[2:] else record_in_release)(sys.argv[1])
