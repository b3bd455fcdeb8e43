"""The jobs that the Snakefile starts, each as `python -m ncslab.workflow JOB ...`."""

import sys
from pathlib import Path
from typing import Any

from ncslab.console import guarded

_TYPES: dict[str, Any] = {"seed": int, "time_limit": float}


def notebook(source: str, target: str, log: str, *settings: str) -> int:
    """Settings are NAME=VALUE. Those that are not numbers are paths."""
    # jsonschema would spend two seconds on this optional grammar, which notebooks do not need.
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]
    from ncslab.workflow.execute import execute

    parameters = {"folder": str(Path(target).parent.absolute())}
    for name, _, value in (setting.partition("=") for setting in settings):
        parameters[name] = _TYPES[name](value) if name in _TYPES else str(Path(value).absolute())
    return execute(Path(source), Path(target), Path(log), parameters)


def chunk(sweep: str, number: str, target: str) -> int:
    from ncslab.io.datasets import write_dataset
    from ncslab.io.sweeps import read_sweep
    from ncslab.studies.sweeps import run_chunk

    write_dataset(run_chunk(read_sweep(Path(sweep)), int(number)), Path(target))
    return 0


def gather(source: str, target: str) -> int:
    from ncslab.io.datasets import read_dataset, write_dataset
    from ncslab.io.sweeps import read_sweep
    from ncslab.studies import sweeps

    sweep, folder = read_sweep(Path(source)), Path(target).parent / "chunks"
    chunks = [read_dataset(folder / f"{number}.nc") for number in range(sweep.chunks)]
    write_dataset(sweeps.gather(sweep, chunks), Path(target))
    return 0


def report(system: str, target: str) -> int:
    from ncslab.workflow.report import write_report

    write_report(Path(system), Path(target))
    return 0


def index(target: str) -> int:
    from ncslab.workflow.report import write_index

    write_index(Path(target))
    return 0


if __name__ == "__main__":
    jobs: dict[str, Any] = {job.__name__: job for job in (notebook, chunk, gather, report, index)}
    raise SystemExit(guarded(lambda: jobs[sys.argv[1]](*sys.argv[2:])))
