"""`ncslab run` and `ncslab explore`: validate, then become Snakemake or JupyterLab.

Replacing this process leaves no parent between the user's Ctrl-C and the program.
"""

import os
import sys
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import NoReturn

from ncslab.errors import InputError
from ncslab.io.files import as_path, write_text
from ncslab.io.systems import read_system
from ncslab.workflow.plan import ENDINGS, encoded, make_plan
from ncslab.workflow.shipped import SHIPPED
from ncslab.workflow.starter import pointed

_TAKE_FILES = ("--configfile", "--configfiles", "--profile", "--workflow-profile", "--config")


def run(words: list[str]) -> NoReturn:
    files, flags = _split(words)
    setting = [encoded(map(str, map(as_path, files)))] if files else []
    make_plan(dict(item.split("=") for item in setting))
    flags = [
        part for w in flags for part in (w.split("=", 1) if w.startswith(_TAKE_FILES) else [w])
    ]
    if setting:  # a second --config would replace the first
        given = [k for k, flag in enumerate(flags) if flag in ("--config", "-C")]
        at = given[-1] + 1 if given else len(flags)
        flags[at:at] = setting if given else ["--config", *setting]
    for k in range(1, len(flags)):
        if flags[k - 1 : k + 1] == ["--profile", "slurm"] and not Path("slurm").is_dir():
            if not find_spec("snakemake_executor_plugin_slurm"):
                raise InputError("--profile slurm: pip install snakemake-executor-plugin-slurm")
            flags[k] = str(Path(__file__).with_name("slurm"))
    if not any(flag.startswith(("-c", "-j", "--cores", "--jobs", "--profile")) for flag in flags):
        flags += ["--cores", "all"]
    if not any(flag.startswith(("-n", "--dry", "-q", "--quiet")) for flag in flags):
        flags += ["--quiet", "reason", "host"]
    own = ["--snakefile", str(SHIPPED / "Snakefile"), "--rerun-incomplete", *_lock()]
    _become("snakemake", *flags, *own)


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """Tell parameter files from the flags of the other program, and from their values."""
    files: list[str] = []
    flags: list[str] = []
    for word in words:
        value = word.startswith(("-", "results/")) or (flags and flags[-1] in _TAKE_FILES)
        is_file = not value and (not flags or word.lower().endswith(ENDINGS))
        (files if is_file else flags).append(word)
    return files, flags


def _lock() -> list[str]:
    """Take a lock that ends with the process. Snakemake's own would outlive a killed run."""
    Path(".snakemake").mkdir(exist_ok=True)
    handle = os.open(".snakemake/ncslab.lock", os.O_CREAT | os.O_RDWR, 0o666)
    try:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError("results: another ncslab run is at work in this folder; wait") from None
    except (ImportError, OSError):  # this file system has no such locks
        return []
    os.set_inheritable(handle, True)
    for draft in Path("results").rglob(".draft-*"):
        draft.unlink(missing_ok=True)
    return ["--nolock"]


def explore(words: list[str]) -> NoReturn:
    files, flags = _split(words)
    if len(files) > 1:
        raise InputError("explore: takes one system file")
    system = as_path(files[0]) if files else None
    if system:
        read_system(system)
    text = pointed(SHIPPED / "notebooks" / "explorer.ipynb", str(system) if system else None)
    stem = f"explore_{system.stem if system else 'paper'}"
    for number in count(1):  # a notebook that the user has worked in is left as it is
        notebook = Path(f"{stem}{f'_{number}' if number > 1 else ''}.ipynb")
        if not notebook.exists() or notebook.read_bytes() == text.encode():
            break
    write_text(notebook, text)
    print(f"Opening {notebook}. In JupyterLab, choose Run > Run All Cells.", flush=True)
    # This environment's kernel must come before any other that is called python3.
    paths = [str(Path(sys.prefix, "share", "jupyter")), os.environ.get("JUPYTER_PATH")]
    os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, paths))
    _become("jupyterlab", str(notebook), *flags)


def _become(module: str, *arguments: str) -> NoReturn:
    os.execv(sys.executable, [sys.executable, "-m", module, *arguments])
