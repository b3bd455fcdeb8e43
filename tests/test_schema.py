"""The JSON Schema of the system file, against the reader."""

import copy
import json
import random
import re
import warnings

import pytest
import yaml
from jsonschema import Draft7Validator

import ncslab
from ncslab import InputError
from ncslab.io.documents import continuous, disturbances, plant_keys, systems
from ncslab.model import controller, discretisation
from ncslab.model.links import Link
from ncslab.model.losses import Window
from ncslab.model.requirements import Limits, Noise, Weights
from ncslab.runtime import largest
from ncslab.workflow.starter import make_study

from samples import ROOT

SCHEMA = json.loads(systems.SCHEMA.read_text("utf-8"))
PARTS = SCHEMA["definitions"] | {"system": SCHEMA}
VALIDATOR = Draft7Validator(SCHEMA)
STARTER = ROOT / "ncslab/workflow/my_system.yaml"
READER_KEYS = {
    "system": (*systems._KEYS, "$schema"),
    "plant": plant_keys.KEYS,
    "controller": (*controller.KEYS, "file", "variables"),
    "alternative": plant_keys.MODEL,
    "continuous": continuous._FURTHER,
    "weights": Weights._fields,
    "noise": Noise._fields,
    "limits": Limits._fields,
    "window": Window._fields,
    "link": Link._fields,
    "disturbance": disturbances.KEYS,
}
RICH = yaml.safe_load("""
channels: 1
max_losses: 2
step: 0.01
loss_probability: 0.05
loss_windows: [{losses: 3, steps: 50}]
frame: 60
reserved: [0]
plants:
  - {name: a, time: continuous, A: [[0, 1], [9, 0]], B: [0, 1], K: [30, 9], feedback: negative,
     delay: 1, actuator: hold, cost: {Q: [2, 1], R: 1}, noise: {process: 1, sensor: 0.1},
     limits: {start: 0.1, input: 9, state: [1, null]}, alternatives: [{B: [0, 1.1]}]}
  - {name: b, time: continuous, A: 0.8, B: 1, C: 1, site: remote, feedback: negative, delay: 1,
     controller: {kp: 4, ki: 3, kd: 0.1, filter: 0.05, time: continuous, discretisation: tustin}}
  - {name: c, time: discrete, A: 1.01, B: 1, lqr: {Q: 5, R: 1}, actuator: predict, L: 0.5}
  - {name: e, time: continuous, A: [[0, 1], [9, 0]], B: [0, 1], actuator: hold, track: [1],
     disturbance: {E: [1, 0], bound: 0.2}, limits: {output: [1, null]},
     links: [{name: up, outputs: [1, 2], max_losses: 1, loss_probability: 0.3},
             {name: down, inputs: all, loss_windows: [{losses: 2, steps: 9}]}]}
  - {name: d, time: continuous, A: 0.1, B: 1, sample_time: 0.05, dead_time: 0.07, max_losses: 1,
     loss_windows: [{losses: 2, steps: 9}], loss_probability: 0.2}
""")


def faults(document):
    return [f"{error.json_path}: {error.message}" for error in VALIDATOR.iter_errors(document)]


def reads(document, write):
    try:
        with warnings.catch_warnings(action="ignore"):
            return bool(ncslab.load(write("s.json", json.dumps(document))))
    except InputError:
        return False


def definition(schema):
    return PARTS[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema


def test_its_keys_are_the_readers_and_each_is_described():
    Draft7Validator.check_schema(SCHEMA)
    mappings = {name: part for name, part in PARTS.items() if "properties" in part}
    assert mappings.keys() == READER_KEYS.keys()
    for name, part in mappings.items():
        assert set(part["properties"]) == set(READER_KEYS[name]), name
        assert part["additionalProperties"] is False
        assert all(own["description"].endswith(".") for own in part["properties"].values())


def test_its_words_and_sizes_are_the_readers():
    def of(part, key):
        return definition(PARTS[part]["properties"][key])

    for key, words in plant_keys.CHOICES.items():
        assert set(of("plant", key)["enum"]) == {*words, None}
    assert set(of("controller", "discretisation")["enum"]) == {*discretisation.METHODS, None}
    assert of("system", "channels")["maximum"] == largest.CHANNELS
    assert of("system", "max_losses")["maximum"] == largest.LOSSES
    assert of("system", "frame")["maximum"] == largest.PERIOD
    assert of("system", "plants")["maxItems"] == largest.PLANTS
    assert of("plant", "delay")["maximum"] == largest.LOOP
    assert of("plant", "alternatives")["maxItems"] == largest.ALTERNATIVES
    assert of("plant", "links")["anyOf"][0]["maxItems"] == largest.LINKS
    assert of("window", "steps")["maximum"] == largest.WINDOW_STEPS


def test_every_shipped_documented_and_saved_system_is_valid(write, tmp_path):
    ncslab.save(ncslab.load(write("rich.json", json.dumps(RICH))), tmp_path / "saved.yaml")
    files = [*ROOT.glob("params/*.yaml"), *ROOT.glob("tests/cases/*.yaml"), STARTER]
    files += [*ROOT.glob("tests/cases/released/**/*_system.yaml"), tmp_path / "saved.yaml"]
    texts = [path.read_text("utf-8") for path in files]
    texts.append(re.sub(r"(?m)^( *)# ( *(- )?\w+: )", r"\1\2", STARTER.read_text("utf-8")))
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        blocks = re.findall(r"(?ms)^```yaml\n(.*?)^```", page.read_text("utf-8"))
        for block in blocks:
            if block.startswith("plants:"):  # an excerpt, which leaves the network out
                block = f"channels: 1\nmax_losses: 0\n{block}"
            if re.search(r"(?m)^plants:\s+-", block):
                texts.append(block)
    assert len(texts) > len(files) + 3
    for text in texts:
        assert not faults(yaml.safe_load(text)), text


def places(value, path=()):
    """Yield the path of every value within this one."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


def holder(document, path):
    for key in path[:-1]:
        document = document[key]
    return document


def test_a_misspelt_key_is_refused_by_both(write):
    assert reads(RICH, write) and not faults(RICH)
    for path in [path for path in places(RICH) if isinstance(path[-1], str)]:
        document = copy.deepcopy(RICH)
        mapping = holder(document, path)
        mapping[f"{path[-1]}x"] = mapping.pop(path[-1])
        assert faults(document) and not reads(document, write), path


def test_whatever_the_schema_refuses_the_reader_refuses_too(write):
    rng, paths, refused = random.Random(0), list(places(RICH)), 0
    values = [None, -1, 0, 2.5, 10**7, "word", [], [[[1]]], {}, {"odd": 1}, [{"odd": 1}], "removed"]
    for _ in range(120):
        document, path, value = copy.deepcopy(RICH), rng.choice(paths), rng.choice(values)
        holder(document, path)[path[-1]] = value
        if value == "removed":
            del holder(document, path)[path[-1]]
        if faults(document):
            refused += 1
            assert not reads(document, write), (path, value)
    assert refused > 50


@pytest.mark.parametrize(
    "change",
    [
        {"delay": 0.5},
        {"delay": None},
        {"actuator": "keep"},
        {"lqr": {"Q": 1}},
        {"controller": {"kp": 1}},
        {"limits": None},
        {"limits": {"start": -1}},
        {"alternatives": [{}]},
        {"limits": {"output": 1}},
        {"links": [{"name": "up", "outputs": "all"}], "site": "sensor"},
        {"links": [{"name": "up", "outputs": [0]}]},
        {"links": []},
        {"track": None},
        {"disturbance": {"E": [1, 0]}},
        {"disturbance": {"E": None, "bound": 1}},
    ],
    ids=str,
)
def test_common_mistakes_in_a_plant_are_refused_by_both(change, write):
    document = RICH | {"plants": [RICH["plants"][0] | change]}
    assert faults(document) and not reads(document, write)


@pytest.mark.parametrize("count, valid", [(1, True), (2, True), (3, False)])
def test_the_channels_need_no_limits_if_every_plant_has_its_own(count, valid, write):
    document = {"channels": 1, "step": 0.01, "plants": RICH["plants"][-count:]}
    assert reads(document, write) == (not faults(document)) == valid


def test_a_study_has_the_schema_where_its_system_points(tmp_path, write):
    system = make_study(tmp_path / "study")
    pointer = re.match(r"# yaml-language-server: \$schema=(\S+)\n", system.read_text("utf-8"))[1]
    schema = (system.parent / pointer).resolve()
    assert json.loads(schema.read_text("utf-8")) == SCHEMA and schema.parent != system.parent
    pointing = {"$schema": pointer} | RICH
    assert reads(pointing, write) and not faults(pointing)
    with pytest.raises(InputError, match="is a JSON Schema"):
        ncslab.load(schema)
