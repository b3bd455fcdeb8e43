"""What the explorer knows: the result for each setting, or that it needs slow work."""

from dataclasses import replace
from typing import NamedTuple

from ncslab.analysis.deliveries import delivery_norm
from ncslab.analysis.margins import with_margin
from ncslab.findings import Carried
from ncslab.model.result import PlantResult, Result
from ncslab.model.schedule import restricted
from ncslab.model.system import System
from ncslab.progress import heard_by
from ncslab.studies.variations import extended
from ncslab.studies.workbench import Workbench
from ncslab.synthesis.design import design_system
from ncslab.synthesis.proposal import conclude
from ncslab.synthesis.wishes import Wishes

METHODS = ("optimal", "paper", "tight", "tight, new gains")
_UNASKED = 5.0  # seconds of the paper's grid that may run without a request


class Setting(NamedTuple):
    plants: int
    channels: int
    max_losses: int
    method: str


class Exploration:
    """The user's system, its variations, and every slow result so far."""

    def __init__(self, system: System) -> None:
        self.base, self.bench = system, Workbench()
        self.most_plants = max(50, min(2 * len(system.plants), len(system.plants) + 500))
        self.fleet = extended(system.plants, self.most_plants)
        self.searched: dict[Setting, Result] = {}
        small = max(plant.size for plant in system.plants) <= 6
        self.bench.prepare(self.fleet if small else system.plants)
        if self.bench.grid_seconds(system) < 0.6 * _UNASKED:
            with heard_by(lambda line: None):
                self.bench.grid(system)

    def system(self, setting: Setting) -> System:
        plants = self.fleet[: setting.plants]
        if setting.method == "tight, new gains":
            plants = tuple(plant.replace(K=None, L=None) for plant in plants)
        return System(plants, setting.channels, setting.max_losses, self.base.step)

    def quick(self, setting: Setting) -> Result | None:
        """Return the result if it takes no slow work."""
        if setting.method.startswith("tight"):
            if setting in self.searched:
                return self.searched[setting]
            carried = (self._carried(known, setting) for known in self.covering(setting))
            return next((r for r in carried if r.verdict == "certified"), None)
        system = self.system(setting)
        if setting.method == "paper" and self.bench.grid_seconds(system) > _UNASKED:
            return None
        return self.bench.design(system, setting.method)

    def slow(self, setting: Setting) -> None:
        """Do the work after which `quick` has an answer."""
        if setting.method == "paper":
            self.bench.grid(self.system(setting))
        elif setting.method != "optimal":
            wishes = Wishes(time_limit=max(60, 3 * setting.plants))
            self.searched[setting] = design_system(self.system(setting), "tight", wishes, False)

    def covering(self, setting: Setting) -> list[Setting]:
        """Return the certified searches that were at least as hard, the newest first."""
        return [
            known
            for known, result in reversed(self.searched.items())
            if result.verdict == "certified"
            and known.method == setting.method
            and known.plants >= setting.plants
            and known.channels <= setting.channels
            and known.max_losses >= setting.max_losses
        ]

    def _carried(self, known: Setting, setting: Setting) -> Result:
        """Prove an earlier schedule again for fewer plants, more channels or fewer losses."""
        old, system = self.searched[known], self.system(setting)
        assert old.schedule is not None
        schedule, ell = restricted(old.schedule, set(system.names)), system.losses
        claims = list(old.plants[: setting.plants])
        for index, plant in enumerate(claims if ell != old.losses else ()):
            service, R = schedule.service(plant.name), delivery_norm(plant)
            if R is not None and plant.gain_margin:
                margin = min(plant.gain_margin, 0.01)
                claims[index] = with_margin(PlantResult(plant.plant), service, ell, R, margin)
            elif service.runs:
                claims[index] = PlantResult(plant.plant)
        if any(plant.verdict != "certified" for plant in claims):
            return replace(old, verdict="uncertified")
        return conclude(
            system, "tight", schedule, claims, [Carried(known.channels, known.max_losses)]
        )
