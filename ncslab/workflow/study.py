"""What a notebook reads and writes: one system, and the folder of its results."""

import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

from ncslab import api
from ncslab.analysis.capacity import Capacity
from ncslab.analysis.claims import checked
from ncslab.io.datasets import read_dataset, write_dataset
from ncslab.io.documents.systems import read_system
from ncslab.io.files import PathLike, as_path
from ncslab.laws.lqr import with_gains
from ncslab.model.plant import Plant
from ncslab.model.result import Result
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.paper.grid import solve_grid
from ncslab.reasons.sentences import sentences
from ncslab.runtime import largest
from ncslab.studies.stress import serves_anyone
from ncslab.synthesis.partitioned import plan_channels, propose_paper, why_not_paper
from ncslab.synthesis.proposal import prove
from ncslab.synthesis.verify import verify_schedule
from ncslab.views import figures
from ncslab.views.style import Picture
from ncslab.views.tables import Note, demands_decide
from ncslab.workflow.manifests import digest

Item = TypeVar("Item", Result, xr.Dataset, Picture)
_GRID_SECONDS = 60  # the paper's method on larger fleets, against the wait for their reports
_NOT_APPLICABLE = "The paper's method does not apply to this system"
_GO_ON = "Notebook 4 goes on with the design of notebook 5, which tries other methods."
_SKIPPED = Note(f"{_NOT_APPLICABLE}, and notebook 1 says why. Go on to notebook 4.", "Skipped")


class Folder:
    """Where a notebook keeps its files.

    The workflow names the folder. A notebook that is run by hand gets one under
    `results/_interactive`, named by the hash of its `sources`, so it never reads the files of
    other inputs and never changes those of the workflow.
    """

    def __init__(self, folder: PathLike | None, *sources: Path) -> None:
        home = Path(".." if Path.cwd().name == "notebooks" else ".")
        name = f"{sources[0].stem}-{digest(sources)[:8]}" if sources else "lessons"
        self.path = home / "results" / "_interactive" / name if folder is None else as_path(folder)

    def save(self, name: str, item: Item) -> Item:
        """Write a result, a Dataset, or a figure as both PNG and PDF, and return it."""
        if isinstance(item, Result):
            api.save(item, self.path / name)
        elif isinstance(item, xr.Dataset):
            write_dataset(item, self.path / name)
        else:
            for ending in ("png", "pdf"):
                item.store(self.path / f"{name}.{ending}")
        return item

    def dataset(self, name: str, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
        """Read the file of an earlier stage, or compute it if that stage has not run."""
        path = self.path / name
        return read_dataset(path) if path.exists() else self.save(name, compute())

    def result(self, name: str, compute: Callable[[], Result]) -> Result:
        path = self.path / name
        return checked(api.load_result(path)) if path.exists() else self.save(name, compute())


class Study(Folder):
    """One system on its way through the stages."""

    def __init__(self, system_file: PathLike, folder: PathLike | None = None) -> None:
        self.system, self.sources = read_system(as_path(system_file))
        super().__init__(folder, *self.sources)

    @cached_property
    def _with_gains(self) -> tuple[list[Plant], list[str]]:
        return with_gains(self.system.plants)

    @cached_property
    def closed(self) -> System:
        """The system with the paper's LQR gain for each plant that has no gain."""
        return self.system.replace(plants=self._with_gains[0])

    @property
    def grid_time_limit(self) -> float:
        """The seconds that the paper's grid may take: none, if it is known to be of no use."""
        return 0 if why_not_paper(self.closed) else _GRID_SECONDS

    def grid(self) -> xr.Dataset:
        return self.dataset(
            "grid.nc", lambda: solve_grid(self.closed.plants, time_limit=self.grid_time_limit)
        )

    def partition(self) -> xr.Dataset:
        return self.dataset("partition.nc", lambda: plan_channels(self.closed, self.grid()))

    def paper_result(self) -> Result:
        return self.result(
            "paper_result.json",
            lambda: prove(self.closed, propose_paper(self.closed, self.grid(), self.partition())),
        )

    def design(self) -> Result:
        return self.result("result.json", lambda: api.design(self.system))

    @cached_property
    def paper_obstacle(self) -> str:
        """Why the paper's method does not apply to the system, or "" if it does."""
        obstacle = why_not_paper(self.closed, self.grid(), lacking=self._with_gains[1])
        return sentences([obstacle]) if obstacle else ""

    @property
    def paper_applies(self) -> bool:
        return not self.paper_obstacle

    def paper_note(self) -> Note:
        """Say whether the paper's method applies, and if not, why."""
        if self.paper_applies:
            return Note("The paper's method applies to this system.")
        return Note(f"{self.paper_obstacle} {_GO_ON}", _NOT_APPLICABLE)

    def partition_note(self) -> Note:
        """Say what came of the second stage of the paper's method."""
        if not self.paper_applies:
            return _SKIPPED
        if self.partition().attrs["found"]:
            return Note("The plants fit on the channels.")
        return Note(_GO_ON, "The paper's method cannot fit these plants on the channels")

    def schedule_note(self) -> Note:
        """Say what came of the paper's method."""
        if not self.paper_applies:
            return _SKIPPED
        result = self.paper_result()
        if result.verdict == "certified":
            return Note("The paper's method certifies this system.")
        reason = result.reason if result.schedule is None else "Its result is below."
        text = f"{reason} This is the verdict of that method alone. {_GO_ON}"
        return Note(text, "The paper's method gives no guarantee here")

    def demands(self, result: Result) -> Capacity | None:
        """Return the test by quadratic Lyapunov functions, if it explains the result's verdict."""
        if not all(claims.plant.follows_network for claims in result.plants):
            return None  # a demand counts blocks of ℓ + 1 slots for a whole plant
        rates = [claims.critical_rate for claims in result.plants]
        if None in rates or not np.isfinite(np.array(rates, float)).all() or not any(rates):
            return None
        test = Capacity(self.system.names, np.array(rates), result.channels, result.losses.in_a_row)
        if result.verdict == "certified":
            return test if test.fits else None
        return test if demands_decide(result) and not test.fits else None

    def save_schedule(self, name: str, result: Result, title: str) -> None:
        """Write the figure of a result's time slots, unless no plant has any."""
        if serves_anyone(result):
            self.save(name, figures.schedule(result, title=title))

    def scheduled(self, result: Result) -> tuple[Result, str]:
        """Return the result, or if it has no schedule, what round robin does; and a title."""
        if result.schedule is not None:
            return result, f"Designed by the method {result.method}"
        system = self.system
        senders = sum(len(plant.senders) for plant in system.plants)
        longest = largest.PERIOD // math.ceil(senders / system.channels)
        turns = Schedule.round_robin(
            system.replace(max_losses=min(system.losses.in_a_row, longest - 1))
        )
        verified = verify_schedule(system, turns, tolerance=0.05, time_limit=2, lqr_only=True)
        gains = "" if all(plant.has_law for plant in system.plants) else " with LQR gains"
        return verified, f"Round robin{gains}, as the method {result.method} found no schedule"
