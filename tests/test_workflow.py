"""The workflow from an installed wheel, in a folder with a space in its name."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from urllib.parse import unquote

import pytest
import xarray as xr

import ncslab
from ncslab.io.documents.sweeps import Sweep
from ncslab.studies.sweeps import gather, run_chunk

from samples import AWKWARD_NAMES, CASES, INTERRUPTIBLE, ROOT, awkward

SWEEP = "plants: [2, 5]\nchannels: 1\nmax_losses: [0, 9]\nmethods: [optimal]\nfleets: 3\nchunks: 2"
SUBMIT = '#!/bin/sh\necho "$1" >> submitted\nsh "$1" >&2\necho job\n'
CLUSTER = ["--executor=cluster-generic", "--cluster-generic-submit-cmd=./submit", "--jobs=3"]
CLUSTER += ["--seconds-between-status-checks=1"]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The Python of a new environment that holds the wheel and its dependencies alone."""
    home = tmp_path_factory.mktemp("clean") / "an environment"
    python = home / "bin" / "python"
    subprocess.run([sys.executable, "-m", "venv", home], check=True)
    build = ["wheel", "--quiet", "--no-deps", "--wheel-dir", home, ROOT]
    subprocess.run([python, "-m", "pip", *build], check=True)
    pinned = ["--quiet", "--constraint", ROOT / "constraints.txt"]
    subprocess.run([python, "-m", "pip", "install", *pinned, *home.glob("*.whl")], check=True)
    return python


@pytest.mark.wheel
def test_a_new_study_from_the_wheel(installed, shell, tmp_path):
    shell(tmp_path, "init", "my study", python=installed)
    study = tmp_path / "my study"
    shell(study, "run", python=installed)
    assert ">certified<" in (study / "results/my_system/report.html").read_text()
    assert "Designed by the method" in (study / "results/my_system/4_simulation.html").read_text()
    assert not (study / "results/my_system/partition.png").exists()
    result, system = "results/my_system/result.json", "params/my_system.yaml"
    assert "is proved" in shell(study, "check", result, python=installed)
    shell(study, "verify", system, result, "--time-limit=5", python=installed)
    shell(study, "design", system, "--max-losses=1", "--time-limit=15", python=installed)


def pages_linked_from(page):
    """Follow every link. Each must lead to a file, and every picture must be within its page."""
    found, waiting = set(), [page]
    while waiting:
        found.add(page := waiting.pop())
        text = page.read_text()
        assert "<script" not in text and set(re.findall(r'src="(.{5})', text)) <= {"data:"}
        for link in re.findall(r'href="([^#"][^"]*)"', text):
            target = (page.parent / unquote(link)).resolve()
            assert target.is_file(), (page, link)
            if target.suffix == ".html" and target not in found:
                waiting.append(target)
    return found


@pytest.mark.slow
def test_interruption_resumption_and_reruns(shell, tmp_path):
    study = tmp_path / "my study"
    stuck = ncslab.Plant("stuck", [[1.01, 0], [0, 0.5]], [0, 1])
    hopeless = ncslab.System([*awkward().plants[:4], stuck], 1, 2)
    ncslab.save(hopeless, study / "params" / "it's $odd.yaml")
    results = study / "results" / "it's $odd"
    run = ["run", "--cores=2", "--config", "time_limit=3"]
    process = subprocess.Popen([sys.executable, "-m", "ncslab", *run], cwd=study, **INTERRUPTIBLE)
    while not (results / "2_partition.ipynb").exists():
        assert process.poll() is None
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(120) != 0 and not (results / "report.html").exists()
    for path in [*results.glob("*.json"), *results.glob("*.ipynb")]:
        json.loads(path.read_text())
    finished = (results / "grid.nc").stat().st_mtime_ns

    shell(study, *run)
    assert (results / "grid.nc").stat().st_mtime_ns == finished
    assert not list(study.rglob(".draft-*"))
    page = (results / "report.html").read_text()
    assert ">uncertified<" in page and "SHA-256" in page and AWKWARD_NAMES[3] in page
    assert "<script" not in page and "&lt;script&gt;" in page
    pages = {path.with_suffix(".html") for path in results.glob("*.ipynb")}
    assert len(pages) == 7 and pages < pages_linked_from(study / "results" / "index.html")
    assert "Nothing to be done" in shell(study, *run)

    notebook = study / "notebooks" / "4_simulation.ipynb"
    notebook.parent.mkdir()
    notebook.write_bytes((ROOT / "notebooks" / notebook.name).read_bytes())
    plan = shell(study, *run, "--dry-run")
    assert ": simulation" in plan and "LMI grid" not in plan
    ncslab.save(hopeless.replace(channels=2), study / "params" / "it's $odd.yaml")
    assert "LMI grid" in shell(study, *run, "--dry-run")


def test_every_file_is_validated_before_any_job(shell, write, tmp_path):
    write("params/good.yaml", (CASES / "deadbeat.yaml").read_text())
    write("params/bad.yaml", "chanels: 1")
    write("params/sweeps/worse.yaml", SWEEP.replace("optimal", "optimum"))
    printed = shell(tmp_path, "run", status=2)
    assert "did you mean 'channels'" in printed and "did you mean 'optimal'" in printed
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_braces_and_commas_on_a_cluster(shell, write, tmp_path):
    system = "channels: 1\nmax_losses: 0\nplants: [{A: '{v1}/A.csv', B: 1, K: -1}]"
    write("{proj}/params/N=5,M=2.yaml", system)
    write("{proj}/params/{v1}/A.csv", "1.1")
    write("{proj}/params/sweeps/it's $5, or 6.yaml", SWEEP)
    write("{proj}/params/sweeps/two words.yaml", SWEEP)
    write("{proj}/submit", SUBMIT).chmod(0o755)
    targets = ["results/N=5,M=2/result.json"]
    targets += [f"results/sweeps/{name}/chunks/0.nc" for name in ("it's $5, or 6", "two words")]
    shell(tmp_path / "{proj}", "run", *targets, *CLUSTER)
    assert ncslab.check(tmp_path / "{proj}" / targets[0])
    assert all((tmp_path / "{proj}" / target).is_file() for target in targets)


@pytest.mark.slow
def test_a_sweep_depends_on_neither_executor_nor_chunks(shell, write, tmp_path):
    write("local/params/sweeps/s.yaml", SWEEP)
    write("cluster/params/sweeps/s.yaml", SWEEP.replace("chunks: 2", "chunks: 3"))
    write("cluster/submit", SUBMIT).chmod(0o755)
    for name, chunks in (("local", 1), ("cluster", 2)):
        write(f"{name}/p.yaml", "{channels: 1, max_losses: 0, plants: [{A: 1.2, B: 1, K: -0.7}]}")
        own = f"system: ../../p.yaml\nmax_losses: [0, 3, 4]\nchunks: {chunks}"
        write(f"{name}/params/sweeps/own.yaml", own)
    targets = [f"results/sweeps/{name}/sweep.nc" for name in ("s", "own")]
    shell(tmp_path / "local", "run", *targets)
    shell(tmp_path / "cluster", "run", *targets, *CLUSTER)
    for target in targets:
        local, cluster = (xr.load_dataset(tmp_path / own / target) for own in ("local", "cluster"))
        assert local.identical(cluster) and 0 < local.certified.mean() < 1
    assert len((tmp_path / "cluster/submitted").read_text().splitlines()) == 5


def test_more_chunks_than_points():
    sweep = Sweep([2], [1], [1], ["paper", "auto"], fleets=1, chunks=5)
    data = gather(sweep, [run_chunk(sweep, number) for number in range(5)])
    assert data.certified.values.ravel().tolist() == [True, True]
