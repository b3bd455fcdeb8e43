"""No result is ever taken for up to date when it is not."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr

import ncslab
from ncslab import InputError
from ncslab.workflow import jobs, manifests
from ncslab.workflow.__main__ import carry_out
from ncslab.workflow.plan import Plan
from ncslab.workflow.prepare import prepare_or_exit
from ncslab.workflow.readings import readings

from samples import INTERRUPTIBLE, PAPER, ROOT

SWEEP = "plants: 2\nchannels: 1\nmax_losses: 0\nmethods: optimal\nfleets: 1\nchunks: 1"
TANK = "channels: 1\nmax_losses: 1\nplants: [{A: A.csv, B: 1, K: -1}]"


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.05)


def start(folder, *words):
    command = [sys.executable, "-m", "ncslab", "run", *words]
    return subprocess.Popen(command, cwd=folder, **INTERRUPTIBLE)


@pytest.mark.slow
def test_a_changed_library_reaches_every_sweep(shell, write, tmp_path):
    """The study is a clone, so its own copy of the library runs."""
    clone = tmp_path / "{proj}"
    shutil.copytree(ROOT / "ncslab", clone / "ncslab")
    shutil.copytree(ROOT / "notebooks", clone / "notebooks")
    shutil.copy(ROOT / "Snakefile", clone)
    chunks = [f"results/sweeps/{name}/chunks/0.nc" for name in "abc"]
    for name in "abc":
        write(f"{{proj}}/params/sweeps/{name}.yaml", SWEEP)

    def growths():
        return [xr.load_dataset(clone / chunk).growth.item() for chunk in chunks]

    shell(clone, "run", *chunks)
    old = growths()[0]
    source = clone / "ncslab/studies/fleet_sweeps.py"
    dates = source.stat()
    source.write_text(source.read_text().replace("[sweep.seed, fleet,", "[sweep.seed + 1, fleet,"))
    os.utime(source, ns=(dates.st_atime_ns, dates.st_mtime_ns))
    shell(clone, "run", chunks[0])
    new = growths()[0]
    assert growths() == [new, old, old] and new != old

    process = start(clone, chunks[1])  # Ctrl-C, once the job has begun
    wait_for(lambda: list(clone.glob("results/sweeps/b/chunks/.draft-*")), process)
    os.killpg(process.pid, signal.SIGINT)
    process.wait(120)
    shell(clone, "run", *chunks[1:])
    assert growths() == [new] * 3


@pytest.mark.slow
def test_a_job_that_outlives_its_run_writes_nothing(shell, write, tmp_path):
    notebook = json.loads((ROOT / "notebooks/5_design.ipynb").read_text())
    design = next(c for c in notebook["cells"] if "ncslab.design" in "".join(c["source"]))
    design["source"][:0] = [
        "import os, time\n",
        "while study.system.max_losses == 2 and not os.path.exists('go on'):\n",
        "    open('waiting', 'w').close(), time.sleep(0.05)\n",
    ]
    write("notebooks/5_design.ipynb", json.dumps(notebook))
    system, result = tmp_path / "params/s.yaml", "results/s/result.json"
    ncslab.save(PAPER, system)
    process = start(tmp_path, result)
    try:
        wait_for((tmp_path / "notebooks/waiting").exists, process)
        orphans = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        process.wait()
        ncslab.save(PAPER.replace(max_losses=1), system)
        shell(tmp_path, "run", result)
        files = {path: path.read_bytes() for path in tmp_path.glob("results/s/*.*")}
        assert all(orphan.is_running() for orphan in orphans)
    finally:
        write("notebooks/go on", "")
    while any(o.is_running() and o.status() != psutil.STATUS_ZOMBIE for o in orphans):
        time.sleep(0.05)
    assert ncslab.load_result(tmp_path / result).max_losses == 1
    assert files == {path: path.read_bytes() for path in tmp_path.glob("results/s/*.*")}
    assert not list(tmp_path.rglob(".draft-*"))


@pytest.fixture
def study(write, tmp_path, monkeypatch):
    """A prepared study, whose report job can be made to do anything midway."""
    write("params/tank.yaml", TANK)
    write("params/A.csv", "1.1")
    write("results/tank/result.json", "first")
    monkeypatch.chdir(tmp_path)
    prepare_or_exit({})

    def run(midway=lambda: None):
        def report(place, **_):
            place.output.write_text("made")
            midway()

        monkeypatch.setattr(jobs, "report", report)
        manifest, folder = manifests.manifest_file("tank", "report"), Path("results/tank")
        return carry_out(
            Path("log"), folder / "summary.json", Path(manifest), folder / "result.json"
        )

    return run


def test_a_job_publishes_only_what_its_inputs_still_call_for(study, write, tmp_path):
    summary = tmp_path / "results/tank/summary.json"
    assert study(lambda: write("results/tank/result.json", "second")) == 0
    assert study(lambda: prepare_or_exit({})) == 0
    with pytest.raises(InputError, match=r"A\.csv: changed while"):
        study(lambda: write("params/A.csv", "1.2"))
    assert not summary.exists()
    prepare_or_exit({})
    assert study() == 0 and summary.read_text() == "made"


def test_the_front_page_knows_which_earlier_results_are_stale(study, write):
    study()
    assert [(r.name, r.stale) for r in readings(Plan())] == [("tank", False)]
    write("params/A.csv", "1.2")
    assert [(r.name, r.stale) for r in readings(Plan())] == [("tank", True)]


def test_each_change_reaches_the_manifests_that_it_concerns(study, write, monkeypatch):
    def changed(config):
        before = {path: path.read_bytes() for path in manifests.MANIFESTS.rglob("*.manifest")}
        prepare_or_exit(config)
        return {path.stem for path, text in before.items() if path.read_bytes() != text}

    assert changed({}) == set()
    assert changed({"seed": 1}) == {"4_simulation", "7_worst_case"} == changed({})
    write("params/A.csv", "1.2")
    assert len(changed({})) == 8
    monkeypatch.setattr(manifests, "version", lambda package: "99")
    assert len(changed({})) == 9
