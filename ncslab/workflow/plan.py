"""What the Snakefile has to make. Every input is validated here, before any job starts."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ncslab.errors import InputError, collected, number_between, shown, suggestion, whole_number
from ncslab.io.documents.sweeps import read_sweep
from ncslab.io.documents.systems import read_system
from ncslab.synthesis.options import seconds_for
from ncslab.workflow.manifests import digests
from ncslab.workflow.shipped import SHIPPED

ENDINGS = (".yaml", ".yml", ".json")
# The notebooks that every system goes through, with the settings that each takes.
STAGES = {
    "1_lmi_grid": (),
    "2_partition": (),
    "3_schedule": (),
    "4_simulation": ("seed",),
    "5_design": ("time_limit",),
    "6_methods": (),
    "7_worst_case": ("seed",),
}


def _figures(*names: str) -> list[str]:
    return [f"{name}.{ending}" for name in names for ending in ("png", "pdf")]


# Figures that a stage draws only if it has something to show, so that no rule can promise them.
OPTIONAL_FIGURES = {
    "1_lmi_grid": _figures("lmi_grid"),
    "2_partition": _figures("partition"),
    "3_schedule": _figures("paper_schedule"),
    "5_design": _figures("schedule", "demands"),
    "6_methods": _figures("methods"),
}
# The notebooks that stand alone: the system that each reads, and the files that it writes.
LESSONS = {
    "first_design": (None, []),
    "reproduction": (None, _figures("squared_norms", "scheduling_logic", "counterexample")),
    "reach": (None, ["paper_grid.nc", "reach.nc", *_figures("reach")]),
    "published_fleet": ("published_fleet", []),
    "trade_off": (None, ["trade_off.nc", *_figures("trade_off")]),
    "measured_link": (None, ["link.csv", "worse_link.csv", *_figures("link", "replay")]),
    "pid_on_a_network": (None, _figures("pid_signals")),
    "process_plant": (None, ["reactor_link.csv"]),
    "batch_reactor": (None, []),
}
_RESERVED = ("sweeps", "lessons", "index.html", "_interactive")
_SETTINGS = ("seed", "time_limit", "files")


class Source(NamedTuple):
    """The hash of a parameter file and then of each model file that it names, by path.

    `folder` is its place in `results`, as Snakemake knows it.
    """

    files: dict[str, str]
    folder: str
    chunks: int = 0
    seconds: float = 0.0  # the default time limit of a system


@dataclass
class Plan:
    systems: dict[str, Source] = field(default_factory=dict)
    sweeps: dict[str, Source] = field(default_factory=dict)
    lessons: dict[str, dict[str, str]] = field(default_factory=dict)  # the files that each reads
    seed: int = 0
    time_limit: float | None = None


def encoded(files: Iterable[Path]) -> str:
    """Name files as one setting of `--config`, in a form that Snakemake does not interpret."""
    return "files=x" + json.dumps([str(path.absolute()) for path in files]).encode().hex()


def plain_name(name: str) -> str:
    """Return the name under which Snakemake knows a folder of results.

    On its way to a cluster, a name is split at commas and passes through two shells. One that
    would not survive this is reached through a hidden link.
    """
    plain = re.sub(r"[^\w.+ -]", "_", name)
    return name if plain == name else f".{plain}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def make_plan(config: Mapping[str, Any]) -> Plan:
    """Plan the files named in `config`, or else those in ./params, or else ncslab's own."""
    problems = [
        f"--config: unknown key {shown(key)}{suggestion(key, _SETTINGS)}; use seed or time_limit"
        for key in config
        if key not in _SETTINGS
    ]
    plan = Plan()
    with collected(problems, "--config"):
        plan.seed = whole_number(config.get("seed", plan.seed), "seed", 0, 2**53)
        if "time_limit" in config:
            plan.time_limit = number_between(config["time_limit"], "time_limit", 0, math.inf)
    if "files" in config:
        home, files = None, [*map(Path, json.loads(bytes.fromhex(config["files"][1:])))]
        files = [
            path.relative_to(Path.cwd()) if Path.cwd() in path.parents else path for path in files
        ]
    else:
        home = Path() if Path("params").is_dir() else SHIPPED
        files = [*_listed(home / "params"), *_listed(home / "params" / "sweeps")]
        if not files:
            problems.append("params: holds no .yaml or .json file; `ncslab init` writes an example")

    taken: dict[tuple[bool, str], Path] = {}
    for path in dict.fromkeys(files):
        with collected(problems):
            is_sweep, name = path.absolute().parent.name == "sweeps", _folder_name(path)
            if (other := taken.setdefault((is_sweep, name.casefold()), path)) != path:
                raise InputError(f"{path}: would share its results with {other}; rename one")
            if is_sweep:
                sweep, folder = read_sweep(path), f"sweeps/{plain_name(name)}"
                plan.sweeps[name] = Source(digests([path, *sweep.files]), folder, sweep.chunks)
            else:
                own, sources = read_system(path)
                seconds = seconds_for(own, None)
                plan.systems[name] = Source(digests(sources), plain_name(name), seconds=seconds)
    if problems:
        raise InputError(*problems)
    for lesson, (system, _) in LESSONS.items():
        if (
            home
            and (home / "notebooks" / f"{lesson}.ipynb").is_file()
            and (not system or system in plan.systems)
        ):
            plan.lessons[lesson] = plan.systems[system].files if system else {}
    return plan


def _listed(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [f for f in files if f.suffix.lower() in ENDINGS and not f.name.startswith((".", "~$"))]


def _folder_name(path: Path) -> str:
    name = path.stem
    if name.lower() in _RESERVED or re.search(r"^\.|[{}]", name) or not name.isprintable():
        raise InputError(
            f"{shown(str(path))}: cannot name a folder of results; rename it, with no braces, no "
            f"leading dot, and none of {', '.join(_RESERVED)}"
        )
    return name
