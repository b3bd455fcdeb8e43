"""Quick, checked designs for any N, M and ℓ, from work that is done once for each plant."""

import numpy as np
import xarray as xr

from ncslab.analysis.capacity import Capacity
from ncslab.analysis.rates import best_forms, needed_share
from ncslab.laws.lqr import with_gains
from ncslab.model.certificate import Form
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import Result
from ncslab.model.system import System
from ncslab.model.variants import on_link_of
from ncslab.numerics.arrays import Array
from ncslab.paper.grid import grid_seconds, solve_grid
from ncslab.paper.partition import least_load
from ncslab.runtime.budget import Budget
from ncslab.runtime.progress import progress
from ncslab.synthesis.conclusion import conclude, noting_exhaustion
from ncslab.synthesis.growth_forecast import GrowthForecast
from ncslab.synthesis.optimal import propose_optimal
from ncslab.synthesis.options import Options, Specification
from ncslab.synthesis.partitioned import plan_channels, propose_paper
from ncslab.synthesis.proposal import prove
from ncslab.synthesis.search.evaluator import Evaluator
from ncslab.synthesis.tight import attempts


class Workbench:
    """Remembers each plant's LQR gain, form and grid, by name.

    A name must keep its plant, but for that plant's own limits on losses.
    """

    def __init__(self) -> None:
        self._closed: dict[str, Plant] = {}
        self._forms: dict[str, Form] = {}
        self._grids: dict[str, xr.Dataset] = {}
        self._joined: tuple[list[str], xr.Dataset] | None = None
        self._forecasts: dict[tuple[str, bool], float] = {}

    def prepare(self, plants: tuple[Plant, ...]) -> None:
        """Find the gains and forms of the plants that are new."""
        self._close(plants)
        new = [self._closed[plant.name] for plant in plants if plant.name not in self._forms]
        self._forms.update(zip([plant.name for plant in new], best_forms(new), strict=True))

    def forms(self, plants: list[Plant]) -> dict[str, Form]:
        """Return the best forms of these plants, by name."""
        self.prepare(tuple(plants))
        return {plant.name: self._forms[plant.name] for plant in plants}

    def is_prepared(self, system: System) -> bool:
        return all(name in self._forms for name in system.names)

    def _close(self, plants: tuple[Plant, ...]) -> None:
        new = with_gains([plant for plant in plants if plant.name not in self._closed])[0]
        self._closed.update((plant.name, plant) for plant in new)

    def closed(self, system: System) -> System:
        """Return the system with LQR gains for the plants that have none."""
        self._close(system.plants)
        plants = [on_link_of(self._closed[plant.name], plant) for plant in system.plants]
        return system.replace(plants=plants)

    def grid_seconds(self, system: System) -> float:
        """Estimate the time that the grids still missing would take."""
        return grid_seconds([plant for plant in system.plants if plant.name not in self._grids])

    def adopt(self, grid: xr.Dataset) -> None:
        """Take over a grid that is already solved."""
        chosen = grid.drop_dims(["grid_s", "grid_u"])
        chosen = chosen.assign_coords({axis: range(grid.sizes[axis]) for axis in ("row", "column")})
        for index, name in enumerate(() if grid.attrs["skipped"] else grid["plant"].values):
            self._grids[str(name)] = chosen.isel(plant=[index])

    def grid(self, system: System) -> xr.Dataset:
        """Return each plant's best pair of the paper's grid."""
        missing = [plant for plant in self.closed(system).plants if plant.name not in self._grids]
        for plant in progress(missing, "Plants solved on the paper's LMI grid"):
            self.adopt(solve_grid([plant]))
        if self._joined is None or self._joined[0] != system.names:
            parts = [self._grids[name] for name in system.names]
            self._joined = system.names, xr.concat(parts, "plant", join="outer")
        return self._joined[1]

    def rates(self, system: System, method: str) -> Array:
        """Return each plant's critical rate, or inf.

        Those of `tight` are forecasts, and are shares of the slots also for a slower loop.
        """
        if method == "paper":
            own = self.rates(system, "optimal")
            rates = np.nan_to_num(self.grid(system).critical_rate.values, nan=np.inf)
            stable = [self._forms[name].lambda_open < 1 for name in system.names]
            return np.where(stable, own, rates)
        if method == "optimal":
            self.prepare(system.plants)
            return np.array([needed_share(self._forms[name]) for name in system.names])
        keys = [(plant.name, plant.has_law) for plant in system.plants]
        for key, plant in zip(keys, system.plants, strict=True):
            if key not in self._forecasts:
                forecast = GrowthForecast(plant, LossLimits(0), 1, 2000, Options.margin)
                self._forecasts[key] = forecast.needed_share() / plant.slots
        return np.array([self._forecasts[key] for key in keys])

    def most_losses(self, system: System, method: str, channels: list[int]) -> list[int]:
        """Return, for each M, the largest ℓ that passes the method's test of the demands, or −1."""
        links = [len(plant.senders) for plant in system.plants]  # each needs its plant's share
        names, found = np.repeat(system.names, links).tolist(), []
        rates = np.repeat(self.rates(system, method), links)
        for M in channels:
            capacity = Capacity(names, rates, M, 0)
            if method == "paper":  # only the fullest channel matters
                fullest = least_load(rates, M, exact=len(rates) <= 7)
                capacity = Capacity(["fullest"], np.array([fullest]), 1, 0)
            found.append(-1 if capacity.most_losses is None else capacity.most_losses)
        return found

    def design(self, system: System, method: str, time_limit: float = Options.time_limit) -> Result:
        """Run a method, and report the first bounds that it proves.

        `tight` and `auto` search within the `time_limit`, wherever `optimal` fails.
        """
        self.prepare(system.plants)
        closed = self.closed(system)
        if method == "paper":
            grid = self.grid(system)
            plan = plan_channels(closed, grid, quick=True)
            return prove(closed, propose_paper(closed, grid, plan), Budget(0))
        forms = [self._forms[name] for name in system.names]
        result = prove(closed, propose_optimal(closed, forms, Options(), quick=True), Budget(0))
        if method == "optimal" or result.verdict == "certified":
            return result
        given = {p.name: self._forms[p.name] for p in system.plants if p.has_law}
        budget = Budget(time_limit)
        evaluator = Evaluator(Specification.of(system, Options()), given, quick=True)
        *_, outcome = attempts(system, Options(), budget, evaluator, first_only=True)
        if outcome.schedule is not None:
            result = conclude(system, "tight", outcome.schedule, outcome.claims)
        return noting_exhaustion(result, budget)
