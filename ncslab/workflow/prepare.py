"""What a run does before its first job: plan, lock the folder, and write every job's manifest."""

import os
import shutil
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ncslab.errors import InputError
from ncslab.runtime.console import refuse
from ncslab.workflow.manifests import (
    Manifest,
    digests,
    library_digest,
    manifest_file,
    write_manifest,
)
from ncslab.workflow.plan import OPTIONAL_FIGURES, STAGES, Plan, make_plan
from ncslab.workflow.readings import readings
from ncslab.workflow.shipped import notebook


def prepare_or_exit(config: Mapping[str, Any]) -> Plan:
    try:
        plan = make_plan(config)
        alone = lock(Path.cwd())
        _link_folders(plan)
        for folder, stage, manifest in _manifests(plan):
            write_manifest(manifest, Path(manifest_file(folder, stage)))
    except InputError as error:
        raise SystemExit(refuse(str(error))) from None
    # A job that has outlived its run now finds a new manifest or no drafts, and publishes nothing.
    for draft in list(Path("results").rglob(".draft-*")) if alone else ():
        shutil.rmtree(draft, ignore_errors=True) if draft.is_dir() else draft.unlink(True)
    return plan


@cache
def lock(study: Path) -> bool:
    """Take a lock that ends with this process, and say whether the file system has such locks.

    Snakemake's own lock would outlive a killed run.
    """
    (study / ".snakemake").mkdir(parents=True, exist_ok=True)
    handle = os.open(study / ".snakemake" / "ncslab.lock", os.O_CREAT | os.O_RDWR, 0o666)
    try:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError("results: another ncslab run is at work in this folder; wait") from None
    except (ImportError, OSError):
        return False
    return True


def _link_folders(plan: Plan) -> None:
    """Link each folder's plain name, under which Snakemake knows it, to its own name."""
    for name, source in (*plan.systems.items(), *plan.sweeps.items()):
        link = Path("results", source.folder)
        if link.name != name:
            link.with_name(name).mkdir(parents=True, exist_ok=True)
            if not link.is_symlink():
                shutil.rmtree(link, ignore_errors=True)  # a copy of the study made it a folder
                link.symlink_to(name, target_is_directory=True)


def _manifests(plan: Plan) -> Iterator[tuple[str, str, Manifest]]:
    """Yield the folder, the stage and the manifest of every job."""
    everything, numerics = ({part: library_digest(part)} for part in ("all", "numerics"))

    def run_notebook(stage: str, files: dict[str, str], **parameters: Any) -> Manifest:
        optional = OPTIONAL_FIGURES.get(stage, [])
        settings = {"source": str(notebook(stage)), "parameters": parameters, "optional": optional}
        return Manifest("notebook", settings, files | digests([notebook(stage)]), everything)

    for name, (files, folder, _, seconds) in plan.systems.items():
        system_file = next(iter(files))
        chosen = {"seed": plan.seed, "time_limit": plan.time_limit or seconds}
        for stage, wanted in STAGES.items():
            values = {key: chosen[key] for key in wanted}
            yield folder, stage, run_notebook(stage, files, system_file=system_file, **values)
        used = files | digests(map(notebook, STAGES))
        settings = {"name": name, "system_file": system_file}
        yield folder, "report", Manifest("report", settings, used, everything)
    for files, folder, *_ in plan.sweeps.values():
        sweep_file = next(iter(files))
        for job in ("chunk", "gather"):
            yield folder, job, Manifest(job, {"sweep_file": sweep_file}, files, numerics)
        yield folder, "sweep", run_notebook("sweep", files, sweep_file=sweep_file)
    for lesson, files in plan.lessons.items():
        yield "lessons", lesson, run_notebook(lesson, files)
    contents = {"contents": [reading._asdict() for reading in readings(plan)]}
    yield "", "index", Manifest("index", contents, {}, everything)
