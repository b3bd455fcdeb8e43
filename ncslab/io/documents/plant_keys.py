"""The keys of a plant in a system file, and those that need no model to be read."""

from typing import Any

from ncslab.errors import collected, one_of
from ncslab.io.documents import continuous as stored_continuous
from ncslab.io.documents.links import read_links, read_numbered
from ncslab.io.documents.losses import NEVER_BLANK
from ncslab.io.documents.times import (
    TIME_KEYS,
    stated_times,
)
from ncslab.io.fields import blanks
from ncslab.model.loop import ACTUATORS, SITES
from ncslab.model.parts import (
    OWN_LOSSES,
    REQUIREMENTS,
    require_one_law,
)
from ncslab.model.sampling import TIMES

MATRICES = ("A", "B", "K", "C", "L")
CHOICES = {
    "time": TIMES,
    "feedback": ("positive", "negative"),
    "actuator": ACTUATORS,
    "site": SITES,
}
MODEL = ("A", "B", "file", "variables")
_EXTRAS = ("controller", "lqr", "file", "variables", *REQUIREMENTS, *OWN_LOSSES)
_PARTS = ("links", "track", "disturbance")
_SAVED = (*stored_continuous.KEYS, "delay_in_model")
KEYS = ("name", *MATRICES, *CHOICES, *TIME_KEYS, *_EXTRAS, *_PARTS, *_SAVED)
_NEVER_BLANK = {
    "sample_time": "the seconds from one sample to the next",
    "delay": "the number of steps",
    "dead_time": "the seconds",
    "links": "a list such as [{name: up, outputs: all}]",
    "track": "the outputs that follow a setpoint, such as [1]",
    "disturbance": "its bound, indented below it",
    **NEVER_BLANK,
}
_OWN_CLOCK = "a loop's own period is its sample_time, in seconds"
_DEAD_TIME = "a delay in seconds is the plant's dead_time"
_SETPOINT = "track: [1] asks for integral action on output 1, and step_response takes a setpoint"
_LINKS = "each node or hop is one of the plant's links, such as [{name: up, outputs: [1]}]"
_AT_THE_TOP = "it belongs at the top of the file"
# What a key that is unknown here most likely stands for. The nearest spelling would mislead.
MISPLACED = {
    **dict.fromkeys(("step", "ts", "dt", "period"), _OWN_CLOCK),
    **dict.fromkeys(("inputdelay", "input_delay", "iodelay", "outputdelay", "theta"), _DEAD_TIME),
    **dict.fromkeys(("channels", "frame", "reserved"), _AT_THE_TOP),
    **dict.fromkeys(("e", "bound"), "it belongs under disturbance"),
    **dict.fromkeys(("load", "loads", "w"), "a load is given as disturbance: {bound: ...}"),
    **dict.fromkeys(("setpoint", "reference", "integral", "integrator"), _SETPOINT),
    **dict.fromkeys(("sensors", "nodes", "hops", "uplink", "downlink"), _LINKS),
    **dict.fromkeys(("outputs", "inputs"), "it belongs under one of the plant's links"),
}


def settings(given: dict[str, Any], problems: list[str]) -> dict[str, Any]:
    """Drop the keys that are null, and check those that hold a word, a count or a time."""
    problems += blanks(given, _NEVER_BLANK)
    given = {key: value for key, value in given.items() if value is not None}
    for key in [key for key in CHOICES if key in given]:
        if given[key] in CHOICES[key]:
            continue
        word = given.pop(key)
        with collected(problems):
            given[key] = one_of(
                word.strip().lower() if isinstance(word, str) else word, key, CHOICES[key]
            )
    given |= stated_times(given, problems)
    if "track" in given:
        with collected(problems, "track"):
            given["track"] = read_numbered(given["track"])
    if "links" in given:
        with collected(problems):
            given["links"] = read_links(given["links"])
        if "site" in given:
            problems.append("links: take the place of site; keep one of them")
    if "K" in given and "lqr" in given:
        problems.append("K and lqr are both given; keep one")
    if "controller" in given or "L" in given:
        with collected(problems):
            law = given.get("K", given.get("lqr")), given.get("L"), given.get("controller")
            require_one_law(given.get("actuator", "zero"), *law)
    return given
