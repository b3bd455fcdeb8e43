"""The jobs that a manifest can name. Each writes into `draft` what is meant for `target`."""

import sys
from pathlib import Path
from typing import Any, NamedTuple


class Place(NamedTuple):
    """A job's first output, the folder that it writes into instead, and its log."""

    target: Path
    draft: Path
    log: Path

    @property
    def output(self) -> Path:
        return self.draft / self.target.name


def notebook(place: Place, source: str, parameters: dict[str, Any], optional: list[str]) -> None:
    """Run a notebook. The `optional` files of an earlier run go, as it may not write them again."""
    for name in optional:
        (place.draft / name).unlink(missing_ok=True)
    # jsonschema would spend two seconds on this optional grammar, which notebooks do not need.
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]
    from ncslab.workflow.execute import execute

    paths = {k: str(Path(v).absolute()) for k, v in parameters.items() if k.endswith("_file")}
    execute(Path(source), place.target, place.draft, place.log, parameters | paths)


def chunk(place: Place, sweep_file: str) -> None:
    from ncslab.io.datasets import write_dataset
    from ncslab.io.documents.sweeps import read_sweep
    from ncslab.studies.sweeps import run_chunk

    write_dataset(run_chunk(read_sweep(Path(sweep_file)), int(place.target.stem)), place.output)


def gather(place: Place, sweep_file: str) -> None:
    from ncslab.io.datasets import read_dataset, write_dataset
    from ncslab.io.documents.sweeps import read_sweep
    from ncslab.studies import sweeps

    sweep, folder = read_sweep(Path(sweep_file)), place.target.parent / "chunks"
    chunks = [read_dataset(folder / f"{number}.nc") for number in range(sweep.chunks)]
    write_dataset(sweeps.gather(sweep, chunks), place.output)


def report(place: Place, name: str, system_file: str) -> None:
    from ncslab.workflow.report import write_report

    write_report(name, Path(system_file), place.target.parent, place.draft)


def index(place: Place, contents: list[dict[str, Any]]) -> None:
    from ncslab.workflow.front_page import write_front_page
    from ncslab.workflow.readings import Reading

    write_front_page([Reading(**item) for item in contents], place.target.parent, place.draft)
