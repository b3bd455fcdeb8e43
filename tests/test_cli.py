"""Exit statuses, standard output, and files written."""

import json
import subprocess
import sys

import pytest

import ncslab
from ncslab.io.files import atomic

from samples import CASES, PAPER_FILE, ROUND_ROBIN


def test_design_then_check_then_verify(cli, tmp_path):
    saved, slots = tmp_path / "r.json", tmp_path / "slots.csv"
    status, out, _ = cli("design", PAPER_FILE, "--json", "-o", saved, "--csv", slots)
    result = json.loads(out, parse_constant=pytest.fail)
    assert (status, result["format"], result["verdict"]) == (0, 1, "certified")
    assert result == json.loads(saved.read_text())
    promised = {
        "name",
        "A",
        "B",
        "K",
        "actuator",
        "critical_rate",
        "growth",
        "overshoot",
        "witness",
    }
    assert promised < result["plants"][0].keys()
    assert slots.read_text().startswith("channel,start")
    assert cli("check", saved)[0] == 0
    assert "largest loss probability" in cli("losses", saved, "--burst", 3)[1]
    status, out, _ = cli("verify", PAPER_FILE, saved, "--max-losses", 3)
    assert (
        status == 1 and out.startswith("unstable") and "slots can be lost" in " ".join(out.split())
    )


def test_no_guarantee_is_status_1_also_when_checked(cli, tmp_path):
    assert cli("design", CASES / "counterexample.yaml", "-o", tmp_path / "r.json")[0] == 1
    assert cli("check", tmp_path / "r.json")[0] == 1
    assert "this result has none" in cli("verify", PAPER_FILE, tmp_path / "r.json")[2]


def test_an_input_is_never_overwritten(cli, tmp_path):
    path = tmp_path / "schedule.json"
    ncslab.save(ROUND_ROBIN, path)
    before = path.read_bytes()
    assert cli("verify", PAPER_FILE, path, "-o", path)[0] == 2
    assert path.read_bytes() == before


def test_a_failed_write_keeps_the_old_file(write):
    path = write("r.json", "old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize("flag", ["--decay=2", "--max-period=0", "--channels=0", "--margin=nan"])
def test_bad_options(cli, flag):
    status, _, err = cli("design", PAPER_FILE, flag)
    assert status == 2 and "must be" in err


def loaded_by(*words):
    command = [sys.executable, "-X", "importtime", "-m", "ncslab", *words]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.split("|")[-1].strip() for line in lines}


def test_help_loads_no_numerics_and_check_no_solver():
    assert "numpy" not in loaded_by("--help")
    assert not {"scipy", "cvxpy", "clarabel"} & loaded_by("check", CASES / "format_1.json")


def test_init_keeps_what_is_there(cli, tmp_path):
    assert cli("init", tmp_path)[0] == 0
    (tmp_path / "params/my_system.yaml").write_text("mine")
    assert cli("init", tmp_path)[0] == 2
    assert (tmp_path / "params/my_system.yaml").read_text() == "mine"
