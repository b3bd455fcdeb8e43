"""What the Snakefile has to make. Every input is validated here, before any job starts."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ncslab.console import refuse
from ncslab.errors import InputError, collected, number_between, shown, suggestion, whole_number
from ncslab.io.sweeps import read_sweep
from ncslab.io.systems import read_system
from ncslab.workflow.shipped import LIBRARY, SHIPPED

ENDINGS = (".yaml", ".yml", ".json")
# The notebooks that stand alone: the system that each reads, and the figures that it draws.
_LESSONS = {
    "reproduction": (None, ("squared_norms", "scheduling_logic", "counterexample")),
    "published_fleet": ("published_fleet", ()),
}
_RESERVED = ("sweeps", "lessons", "index.html", "_interactive")
_SETTINGS = ("seed", "time_limit", "files")


class Source(NamedTuple):
    """A parameter file first, then the model files that it names, and a hash of them all."""

    files: list[Path]
    digest: str
    chunks: int = 0


class Plan(NamedTuple):
    systems: dict[str, Source]
    sweeps: dict[str, Source]
    lessons: dict[str, tuple[list[Path], list[str]]]  # the files that each reads and writes
    seed: int
    time_limit: float


def digest(files: Iterable[Path]) -> str:
    """Return the SHA-256 of the files' bytes, one after another."""
    total = hashlib.sha256()
    for path in files:
        total.update(path.read_bytes())
    return total.hexdigest()


def library_files(part: str) -> list[Path]:
    """Return `all` of the library's sources, or only those of its `numerics`."""
    skipped = {"views", "workflow", "cli.py", "commands.py"} if part == "numerics" else set()
    files = sorted([*LIBRARY.rglob("*.py"), *LIBRARY.rglob("*.html")])
    return [path for path in files if path.relative_to(LIBRARY).parts[0] not in skipped]


def encoded(files: Iterable[str]) -> str:
    """Name files as one setting of `--config`, in a form that Snakemake does not interpret."""
    return "files=x" + json.dumps([str(Path(name).absolute()) for name in files]).encode().hex()


def plan_or_exit(config: Mapping[str, Any]) -> Plan:
    try:
        return make_plan(config)
    except InputError as error:
        raise SystemExit(refuse(str(error))) from None


def make_plan(config: Mapping[str, Any]) -> Plan:
    """Plan the files named in `config`, or else those in ./params, or else ncslab's own."""
    problems = [
        f"--config: unknown key {shown(key)}{suggestion(key, _SETTINGS)}; use seed or time_limit"
        for key in config
        if key not in _SETTINGS
    ]
    seed, time_limit = 0, 60.0
    with collected(problems, "--config"):
        seed = whole_number(config.get("seed", seed), "seed", 0, 2**53)
        time_limit = number_between(config.get("time_limit", time_limit), "time_limit", 0, math.inf)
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

    plan = Plan({}, {}, {}, seed, time_limit)
    taken: dict[tuple[bool, str], Path] = {}
    for path in dict.fromkeys(files):
        with collected(problems):
            is_sweep, name = path.absolute().parent.name == "sweeps", _folder_name(path)
            if (other := taken.setdefault((is_sweep, name.casefold()), path)) != path:
                raise InputError(f"{path}: would share its results with {other}; rename one")
            if is_sweep:
                chunks = read_sweep(path).chunks
                plan.sweeps[name] = Source([path], digest([path]), chunks)
            else:
                sources = read_system(path)[1]
                plan.systems[name] = Source(sources, digest(sources))
    if problems:
        raise InputError(*problems)
    for lesson, (system, figures) in _LESSONS.items():
        if (
            home
            and (home / "notebooks" / f"{lesson}.ipynb").is_file()
            and (not system or system in plan.systems)
        ):
            writes = [f"{figure}.{ending}" for figure in figures for ending in ("png", "pdf")]
            plan.lessons[lesson] = plan.systems[system].files if system else [], writes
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
