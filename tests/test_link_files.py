"""Links and tracked outputs in system files, results, schedules and tables."""

import copy
import csv
import json
import random

import control
import pytest
import scipy.io

import ncslab
from ncslab import InputError, Plant, Schedule, System
from ncslab.io.documents.results import result_lines
from ncslab.io.documents.sweeps import read_sweep
from ncslab.model.links import Link
from ncslab.model.losses import Window

import writers as w

pytestmark = pytest.mark.filterwarnings("error::ncslab.errors.InputWarning")

ROD = "time: continuous, A: [0 1; 10 0], B: [0; 1]"
HOPS = "links: [{name: up, outputs: all}, {name: down, inputs: all}]"
MODEL = {"A": [[0, 1], [-2, -3]], "B": [[0], [1]], "Ts": 0}
SYSTEM = """
channels: 1
max_losses: 0
step: 0.02
plants:
  - {name: rod, time: continuous, A: [0 1; 10 0], B: [0; 1], K: [-30 -9], actuator: hold,
     links: [{name: angle, outputs: [1], max_losses: 0}, {name: "=rate", outputs: [2]},
             {name: down, inputs: all, loss_probability: 0.2}]}
  - {name: tank, time: discrete, A: 1.01, B: 1, K: -0.5, links: [{name: only, inputs: [1]}]}
  - {name: oven, time: discrete, A: 0.9, B: 1, K: -0.5}
"""
TURNS = [("rod", "angle", 1), ("rod", "=rate", 1), ("rod", "down", 1), ("tank", "only", 1)]
SCHEDULE = [[*TURNS, ("oven", 1), (None, 1)]]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("links") / "system.yaml"
    path.write_text(SYSTEM)
    return ncslab.verify(path, SCHEDULE, tolerance=0.1)


@pytest.fixture
def document(result):
    return json.loads("".join(result_lines(result)))


@pytest.fixture
def from_model(tmp_path, plant_from):
    def read(model, more):
        scipy.io.savemat(tmp_path / "m.mat", {"m": model})
        return plant_from(f"file: m.mat, actuator: hold, {more}")

    return read


@pytest.mark.parametrize(
    ("text", "link"),
    [
        ("[{name: up, outputs: [2, 1]}]", Link("up", (1, 2))),
        ("[{name: up, outputs: [1 2]}]", Link("up", (1, 2))),
        ("[{name: up, outputs: '[1; 2]'}]", Link("up", (1, 2))),
        ("[{Name: up, OUTPUTS: ['2.0']}]", Link("up", (2,))),
        ("{name: 7, inputs: 1}", Link("7", inputs=(1,))),
        ("[{name: up, outputs: All, Max_Losses: '2'}]", Link("up", "all", max_losses=2)),
        (
            "[{name: up, outputs: 1, loss_windows: {Losses: 1, steps: 9}, loss_probability: 1e-1}]",
            Link("up", (1,), loss_windows=(Window(1, 9),), loss_probability=0.1),
        ),
    ],
)
def test_links_are_read_as_people_type_them(plant_from, text, link):
    assert plant_from(f"{ROD}, links: {text}").links == (link,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("links: ", "links: has no value"),
        ("links: []", "links: is empty"),
        ("links: up", "links: must be a list"),
        ("links: {up: {outputs: 1}}", "links: must be a list"),
        ("links: [up]", "link 1: must hold keys"),
        ("links: [{outputs: 1}]", "link 1: name: is missing"),
        ("links: [{name: up, output: 1}]", "link 'up': unknown key 'output'.*outputs"),
        ("links: [{name: up, outputs: , inputs: 1}]", "outputs: has no value"),
        ("links: [{name: up, outputs: 1, max_losses: }]", "max_losses: has no value"),
        ("links: [{name: up, outputs: 1, delay: 1}]", "belongs to the plant"),
        ("links: [{name: up, outputs: [0]}]", "no output 0; its outputs are numbered from 1"),
        ("links: [{name: up, outputs: [1.5]}]", "outputs: must be all, or a list"),
        ("links: [{name: up, outputs: [angle]}]", "outputs: must be all, or a list of numbers"),
        ("links: [{name: a, outputs: all}, {name: b, outputs: 2}]", "'a' carries output 2 too"),
        (f"{HOPS}, site: sensor", "take the place of site"),
        (f"{HOPS}, delay: 0", "at least 1"),
        (f"{HOPS}, sample_time: 0.05, delay: 1", "at least 2"),
        ("track: ", "track: has no value"),
        ("track: [3]", "track: the plant has no output 3"),
        ("track: yes", "track: must be all, or a list of numbers"),
    ],
)
def test_mistakes_are_refused_by_name(plant_from, text, message):
    with pytest.raises(InputError, match=f"s.yaml: plant 'p1': .*{message}"):
        plant_from(f"{ROD}, {text}")


def test_the_channel_needs_limits_only_for_a_link_without_its_own(write):
    text = "channels: 1\nplants:\n- {A: 0.5, B: 1, links: [%s, {name: b, inputs: 1%s}]}"
    first = "{name: a, outputs: 1, max_losses: 1}"
    assert ncslab.load(write("s.yaml", text % (first, ", max_losses: 2"))).max_losses is None
    with pytest.raises(InputError, match="max_losses"):
        ncslab.load(write("s.yaml", text % (first, "")))


@pytest.mark.parametrize(
    ("stored", "more", "delay", "dead_time"),
    [
        ({}, "", 1, 0),
        ({}, "sample_time: 0.05", 2, 0),
        ({"InputDelay": 0.02}, "", 3, 0),
        ({"InputDelay": 0.02}, "delay: 3", 3, 0),
        ({"InputDelay": 0.02}, "alternatives: [{A: [0 1; -2 -4]}]", 3, 0),
        ({"InputDelay": 0.015}, "", 1, 0.015),
        ({"InputDelay": 0.1}, "sample_time: 0.05", 2, 0.1),
        ({"InputDelay": 2, "Ts": 0.01}, "", 3, 0),
        ({"InputDelay": 2, "Ts": 0.05}, "", 4, 0),
    ],
)
def test_a_second_hop_adds_to_a_stored_delay(from_model, tmp_path, stored, more, delay, dead_time):
    plant = from_model(MODEL | stored, f"{HOPS}, {more}")
    assert (plant.delay, plant.dead_time) == (delay, pytest.approx(dead_time))
    ncslab.save(System([plant], 1, 0), tmp_path / "saved.yaml")
    assert ncslab.load(tmp_path / "saved.yaml").plants == (plant,)


def test_a_stated_delay_must_leave_room_for_the_second_hop(from_model):
    with pytest.raises(InputError, match="its second hop adds one; write delay: 4"):
        from_model(MODEL | {"InputDelay": 0.02}, f"{HOPS}, delay: 2")


@pytest.mark.parametrize(
    "part", ["links: [{name: y, outputs: 1}]", "track: 1", "limits: {start: 1, output: 5}"]
)
def test_numbers_that_may_mean_the_outputs_of_a_model_file_are_asked_about(from_model, part):
    model = MODEL | {"C": [[2, 1]]}
    with pytest.raises(InputError, match=r"refers to the states.*\{C: C\}.*\{C: null\}"):
        from_model(model, part)
    assert from_model(model, f"{part}, variables: {{C: C}}").outputs == 1
    assert from_model(model, f"{part}, variables: {{C: null}}").outputs == 2
    assert from_model(MODEL | {"C": [[1, 0], [0, 1]]}, part).outputs == 2


def test_a_transfer_function_has_only_its_output_to_number(tmp_path, plant_from):
    w.save_objects(tmp_path / "g.mat", {"G": w.matlab_tf([2], [1, 3, 2])}, "v7")
    assert plant_from(f"file: g.mat, actuator: hold, track: 1, {HOPS}").track == (1,)
    assert plant_from("file: g.mat, variables: {C: C}, links: {name: y, outputs: 1}").links
    for part in (
        "links: {name: y, outputs: 1}",
        "limits: {start: 1, output: 2}",
        "disturbance: {bound: 1}, limits: {state: 2}",
        "disturbance: {E: [1; 0], bound: 1}",
    ):
        with pytest.raises(InputError, match="a transfer function has no state of its own"):
            plant_from(f"file: g.mat, actuator: hold, {part}")


def test_models_in_python_are_treated_alike():
    lag, lead = control.tf(2, [1, 3, 2]), control.tf([1, 3], [1, 2])
    assert Plant.from_statespace(lag, step=0.1, actuator="hold", track=[1]).track == (1,)
    for model, part in (
        (lag, {"links": [{"name": "y", "outputs": [1]}]}),
        (lag, {"disturbance": {"E": [1, 0], "bound": 1}}),
        (lead, {"track": [1]}),  # its state is the output less the direct term
        (control.ss(-1, 1, 5, 0), {"limits": {"start": 1, "output": 2}}),
    ):
        with pytest.raises(InputError, match=r"no state of its own|refers to the states"):
            Plant.from_statespace(model, step=0.1, actuator="hold", **part)
        bare = Plant.from_statespace(model, step=0.1, actuator="hold")
        with pytest.raises(InputError, match=r"no state of its own|refers to the states"):
            bare.replace(delay=1).replace(**part)


@pytest.mark.parametrize("model", [MODEL, MODEL | {"A": [[1, 0.01], [0, 1]], "Ts": 0.01}])
def test_replace_asks_what_a_number_means_for_a_model_from_a_file(tmp_path, plant_from, model):
    scipy.io.savemat(tmp_path / "m.mat", model | {"C": [[0, 5]]})
    limits = {"start": 1, "output": 2}
    plant = plant_from("file: m.mat")
    with pytest.raises(InputError, match="limits: output: refers to the states"):
        plant.replace(limits=limits)
    assert plant.replace(limits=limits, C=[[0, 5]]).limits.output.tolist() == [2]
    assert plant.replace(limits={"start": 1, "state": 2}).limits.state.tolist() == [2, 2]
    states = plant_from("file: m.mat, variables: {C: null}")
    assert states.replace(limits=limits).limits.output.tolist() == [2, 2]


def test_a_result_comes_back_as_it_was_saved(result, document, tmp_path):
    ncslab.save(result, tmp_path / "r.json")
    loaded = ncslab.load_result(tmp_path / "r.json")
    assert (loaded.system, loaded.schedule) == (result.system, result.schedule)
    assert [p.worst_pattern for p in loaded.plants] == [p.worst_pattern for p in result.plants]
    assert list(result_lines(loaded)) == list(result_lines(result)) and ncslab.check(loaded)

    rod, tank, oven = document["plants"]
    assert document["format"] == 3 and "links" not in oven and "site" not in rod
    assert rod["links"][0] == {"name": "angle", "outputs": [1], "max_losses": 0}
    assert rod["worst_pattern"]["links"] == {"angle": [0], "=rate": [1], "down": [2]}
    assert tank["worst_pattern"] == {"steps": 6, "delivered": [3], "links": {"only": [3]}}


def test_the_order_of_keys_does_not_matter(document, write):
    assert ncslab.check(write("r.json", json.dumps(document, sort_keys=True)))


def test_track_is_stored_beside_the_controller(tmp_path):
    law = {"controller": {"kp": 0.2, "ki": 0.1}, "feedback": "negative", "track": [1]}
    plant = Plant("p", 0.5, 1, actuator="hold", time="discrete", step=1, **law)
    system = System([plant], 1, 0)
    ncslab.save(system, tmp_path / "s.yaml")
    ncslab.save(ncslab.verify(system, [[("p", 1)]]), tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["format"] == 3
    for again in ncslab.load(tmp_path / "s.yaml"), ncslab.load_result(tmp_path / "r.json").system:
        assert again == system and again.plants[0].track == (1,)


def swap_sensors(rod, tank):
    rod["links"][0]["outputs"], rod["links"][1]["outputs"] = [2], [1]


@pytest.mark.parametrize(
    "edit",
    [
        swap_sensors,
        lambda rod, tank: rod["links"][0].update(max_losses=1),
        lambda rod, tank: rod["links"][2].update(loss_windows=[{"losses": 1, "steps": 9}]),
        lambda rod, tank: rod.update(max_losses=1),
        lambda rod, tank: rod["links"][1].update(name="other"),
        lambda rod, tank: rod["links"].pop(),
        lambda rod, tank: rod.pop("links"),
        lambda rod, tank: rod["worst_pattern"].pop("links"),
        lambda rod, tank: rod["worst_pattern"]["links"].update(angle=[1], **{"=rate": [0]}),
        lambda rod, tank: tank["links"][0].update(max_losses=1),
        lambda rod, tank: tank["worst_pattern"]["links"].update(only=[]),
    ],
)
def test_check_refuses_links_that_were_changed(document, write, cli, edit):
    edit(*document["plants"][:2])
    status, out, _ = cli("check", write("r.json", json.dumps(document)))
    assert status == 1 and "claims that do not follow" in out


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


def test_links_of_any_shape_are_refused_or_checked(document, write, cli):
    paths = [path for path in places(document) if {"links", "link"} & set(path)]
    values = [None, True, -1, 2.5, 10**30, "x", "", [], {}, [[1]], [None], {"a": {}}, [1] * 5000]
    rng, statuses = random.Random(0), set()
    for _ in range(100):
        edited = holder = copy.deepcopy(document)
        *route, key = rng.choice(paths)
        for step in route:
            holder = holder[step]
        holder[key] = rng.choice(values)
        status, out, err = cli("check", write("r.json", json.dumps(edited)))
        statuses.add(status)
        assert "Traceback" not in err and len(out + err) < 2000, (route, key)
    assert statuses <= {0, 1, 2} and statuses >= {1, 2}


def test_a_schedule_file_names_links(result, tmp_path, write, cli):
    system, path = write("s.yaml", SYSTEM), tmp_path / "schedule.json"
    ncslab.save(result.schedule, path)
    slots = json.loads(path.read_text())["schedule"][0]
    assert slots[0] == {"plant": "rod", "link": "angle", "steps": 1} and "link" not in slots[4]
    assert cli("verify", system, path, "--tolerance=0.1")[0] == 0
    del slots[0]["link"]
    status, _, err = cli("verify", system, write("bad.json", json.dumps([slots])))
    assert status == 2 and "bad.json" in err and "a slot of plant 'rod' names no link" in err


def test_a_sweep_file_takes_a_system_with_links(write):
    system = write("s.yaml", SYSTEM)
    sweep = read_sweep(write("sweep.yaml", "system: s.yaml\nmax_losses: [0, 1]"))
    assert sweep.system == ncslab.load(system) and len(sweep.system.plants[0].links) == 3


def table(item, folder, cells):
    ncslab.save(item, folder / "table.csv", cells=cells)
    return list(csv.DictReader((folder / "table.csv").read_text("utf-8-sig").splitlines()))


def test_tables_say_who_sends_to_whom(result, tmp_path):
    links = ["angle", "'=rate", "down", "only", "", ""]
    assert [row["link"] for row in table(result, tmp_path, cells=False)] == links
    assert [row["link"] for row in table(result.schedule, tmp_path, cells=True)] == links
    assert [(row["sender"], row["receiver"]) for row in table(result, tmp_path, cells=True)] == [
        ("sensor of output 1", "controller"),
        ("sensor of output 2", "controller"),
        ("controller", "actuator of all inputs"),
        ("controller", "actuator of input 1"),
        ("sensor and controller", "actuator"),
        ("", ""),
    ]


@pytest.mark.parametrize("cells", [False, True])
def test_tables_without_links_have_no_column_for_them(tmp_path, cells):
    assert list(table(Schedule([[("oven", 1)]]), tmp_path, cells)[0])[-1] == "plant"


@pytest.mark.parametrize(
    ("part", "remedy"),
    [
        ("load: 1", "disturbance: {bound"),
        ("setpoint: 1", r"track: \[1\]"),
        ("sensors: 2", "one of the plant's links"),
        ("track: [1.5]", r"track: must be all, or a list such as \[1, 2\], not \[1.5\]"),
    ],
)
def test_a_newcomers_word_leads_to_the_key(plant_from, part, remedy):
    with pytest.raises(InputError, match=remedy):
        plant_from(f"{ROD}, {part}")


def test_a_links_name_keeps_its_non_breaking_space(tmp_path):
    link = {"name": "\xa0up", "outputs": [1]}
    system = System([Plant("tank", 1.1, 1, time="discrete", links=[link])], 1, 0)
    ncslab.save(system, tmp_path / "s.yaml")
    assert ncslab.load(tmp_path / "s.yaml").plants[0].links[0].name == "\xa0up"


def test_a_system_file_is_not_taken_for_a_broken_result(write):
    with pytest.raises(InputError, match="is not a result; `ncslab design"):
        ncslab.check(write("system.yaml", SYSTEM))
