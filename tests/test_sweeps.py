"""Sweeps over the settings of one system, from Python and from a file."""

import math
from itertools import count

import numpy as np
import pytest
import xarray as xr

import ncslab
from ncslab import InputError, Plant, System
from ncslab.errors import InputWarning
from ncslab.io.datasets import read_dataset, write_dataset
from ncslab.notebook import read_sweep, sweep_settings, sweep_table
from ncslab.studies.sweeps import gather, run_chunk
from ncslab.workflow.plan import make_plan

TANKS = System([Plant(name, 1.2, 1, -0.7) for name in "ab"], channels=1, max_losses=0)
LAG = System([Plant.continuous("lag", 1, 1, -3, step=0.1)], channels=1, max_losses=0)
PID = Plant.continuous("pid", 1, 1, step=0.01, controller={"kp": 4, "ki": 3}, feedback="negative")
SYSTEM_FILE = "channels: 1\nmax_losses: 0\nstep: 0.1\nplants:\n- {name: lag, time: continuous, "
SYSTEM_FILE += "A: a.csv, B: 1, K: -3}"


def test_scalar_plants_are_certified_just_where_a_hand_calculation_says():
    data = ncslab.sweep(TANKS, channels=range(1, 3), max_losses=np.arange(5))
    assert data.certified.dims == ("channels", "max_losses") and data.certified.dtype == bool
    for M, ell in np.ndindex(2, 5):
        steps = (ell + 1) * 2 // (M + 1)  # for each delivery, which halves the state
        growth = (0.5 * 1.2 ** (steps - 1)) ** (1 / steps)
        point = data.sel(channels=M + 1, max_losses=ell)
        assert point.certified == (growth < 1) == (point.verdict == "certified")
        assert point.growth == pytest.approx(growth, rel=2e-3) or np.isnan(point.growth)
        assert np.isfinite([point.growth, point.period, point.cost]).all() == (growth < 1)


def test_a_new_step_samples_the_model_again():
    data = ncslab.sweep(LAG, step=[0.5, 0.1, 0.5, 1.0])
    assert data.step.values.tolist() == [0.5, 0.1, 1.0]
    poles = [abs(3 - 2 * math.exp(step)) for step in (0.5, 0.1)]
    assert data.growth.values[:2] == pytest.approx(poles, rel=2e-3)
    assert not data.certified[2] and "does not stabilise" in data.reason[2].item()
    assert ncslab.sweep(LAG, step=1.0, redesign=True).certified.values.tolist() == [True]


def test_a_controller_follows_the_step_and_the_frame_stays():
    system = ncslab.vary(System([PID], 1, 1, frame=4, reserved=[0]), step=0.05)
    law = {"controller": {"kp": 4, "ki": 3}, "feedback": "negative"}
    assert system.plants[0] == Plant.continuous("pid", 1, 1, step=0.05, **law)
    assert (system.step, system.frame, system.reserved) == (0.05, 4, (0,))


def test_a_point_is_the_design_of_the_varied_system():
    point = ncslab.sweep(LAG, delay=1, actuator="hold", max_losses=1).squeeze()
    system = ncslab.vary(LAG, delay=point.delay, actuator=point.actuator, max_losses=1)
    result = ncslab.design(system)
    assert (result.plants[0].plant.delay, result.plants[0].actuator) == (1, "hold")
    assert (point.growth, point.reason) == (result.plants[0].growth.upper, result.reason)
    assert point.cost == ncslab.cost(result).expected.sum()


def test_a_point_that_cannot_be_built_is_uncertified():
    data = ncslab.sweep(System([PID], 1, 0), actuator=["predict"], delay=[0, 200])
    assert not data.certified.any() and "'pid': controller" in data.reason[0, 0].item()
    assert "cannot be built" in ncslab.sweep(LAG, step=[1e6]).reason.item()


def test_a_gain_on_the_outputs_is_not_passed_off_as_a_predictors():
    system = System([Plant("p", 1.1, 1, -0.3, C=2)], 1, 0)
    assert ncslab.vary(system, actuator="hold").plants[0].K == -0.3
    assert ncslab.vary(system, actuator="predict").plants[0].K is None
    assert "gains of p do not fit" in ncslab.sweep(system, actuator="predict").reason.item()


def test_a_models_own_delay_cannot_be_swept_away(plant_from, tmp_path):
    np.savez(tmp_path / "m.npz", A=[[1.0]], B=[[1.0]], delay_ms=20)
    system = System([plant_from("name: p, time: continuous, file: m.npz")], 1, 0)
    assert ncslab.vary(system, step=0.005).plants[0].delay == 4
    assert ncslab.vary(system, step=0.02, delay=1).plants[0].delay == 1
    assert "delay of 0.02 s itself" in ncslab.sweep(system, delay=1).reason.item()


def test_windows_still_hold_and_say_so():
    with pytest.warns(InputWarning, match="allows no more than 1 in a row"):
        data = ncslab.sweep(TANKS.replace(loss_windows=[(1, 2)]), max_losses=9)
    assert data.certified.all() and data.attrs["loss_windows"] == "1 in any 2 steps"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to vary"),
        ({"channels": []}, "channels: is empty"),
        ({"channels": [1, 0]}, "channels: must be a whole number"),
        ({"channels": np.ones((2, 2))}, "channels: must be a whole number"),
        ({"max_losses": [True]}, "max_losses: must be a whole number"),
        ({"max_losses": count()}, "limit of 100,000 values"),
        ({"max_losses": range(1000), "channels": range(1, 1000)}, "999,000 points"),
        ({"actuator": "holds"}, "did you mean 'hold'"),
        ({"step": [math.nan]}, "step: must be a number"),
        ({"step": [0.1]}, "plant 'b': step: its model is known only in discrete time"),
        ({"delay": 0, "method": ["paper"], "decay": 0.9}, "paper takes no decay"),
        ({"delay": 0, "method": "optimal", "redesign": True}, "only tight and auto"),
        ({"delay": 0, "time_limit": -1}, "time_limit"),
        ({"delay": 0, "jobs": 0}, "jobs"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        ncslab.sweep(TANKS, **arguments)


def test_a_discrete_controller_refuses_another_step():
    law = {"num": [-3, 2.9], "den": [1, -1], "time": "discrete"}
    system = System([Plant.continuous("p", 1, 1, actuator="hold", step=0.01, controller=law)], 1, 0)
    with pytest.raises(InputError, match="'p': step: its controller"):
        ncslab.sweep(system, step=[0.01, 0.02])
    assert ncslab.vary(system, step=0.01).plants == system.plants


def test_a_file_in_chunks_gives_what_python_gives(write, tmp_path):
    write("a.csv", "1")
    system = write("lag.yaml", SYSTEM_FILE)
    text = "system: ../lag.yaml\nstep: [1e-1, 1]\nmax_losses: 1\nmethods: [optimal]\nchunks: 5"
    sweep = read_sweep(write("sweeps/s.yaml", text))
    for number in range(sweep.chunks):
        write_dataset(run_chunk(sweep, number), tmp_path / f"{number}.nc")
    data = gather(sweep, [read_dataset(tmp_path / f"{number}.nc") for number in (1, 0)])
    direct = ncslab.sweep(system, step=[0.1, 1], max_losses=1, method=["optimal"], margin=None)
    xr.testing.assert_identical(data, direct)
    assert ["step (s)", "0.1 and 1"] in sweep_settings(sweep).rows
    good, bad = sweep_table(data).rows
    assert good[:4] == ["1", "0.1", "optimal", "certified"] and "does not stabilise" in bad[-1]
    direct.to_netcdf(tmp_path / "all.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "all.nc"), direct)


def test_the_workflow_watches_the_named_system_and_its_models(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("params/sweeps/s.yaml", "system: ../../models/lag.yaml\ndelay: [0, 1]")
    seen = []
    for A, K in (("1", "-3"), ("2", "-3"), ("2", "-4")):
        write("models/a.csv", A)
        write("models/lag.yaml", SYSTEM_FILE.replace("-3", K))
        seen.append(tuple(make_plan({}).sweeps["s"].files.values()))
    assert len(set(seen)) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("system: lg.yaml\ndelay: 1", r"s.yaml: system: .*did you mean 'lag.yaml'"),
        ("system: s.yaml\ndelay: 1", "system: .*unknown key 'system'"),
        ("system: [lag.yaml]\ndelay: 1", "system: must be the name of one file"),
        ("system: lag.yaml\ndelay:", "delay: has no value"),
        ("system: lag.yaml\ndelay: 1\nfleets: 2", "unknown key 'fleets'"),
        ("system: lag.yaml\ndelay: 1\nredesign: maybe", "redesign: must be true or false"),
        ("system: lag.yaml\ndelay: 1\nmethod: auto\nmethods: [auto]", "given twice"),
        ("system: lag.yaml", "nothing to vary"),
        ("sytem: lag.yaml\ndelay: 1", "did you mean 'system'"),
    ],
)
def test_bad_files_are_refused(write, text, message):
    write("a.csv", "1")
    write("lag.yaml", SYSTEM_FILE)
    with pytest.raises(InputError, match=message):
        read_sweep(write("s.yaml", text))


@pytest.mark.slow
def test_no_result_depends_on_the_processes():
    system = System([Plant.continuous(name, 2, 1, step=0.1) for name in "ab"], 1, 0)
    axes = {"step": [0.05, 0.1], "max_losses": [0, 2]}
    xr.testing.assert_identical(*(ncslab.sweep(system, **axes, jobs=jobs) for jobs in (1, 2)))
