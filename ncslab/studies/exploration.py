"""What the explorer knows: the results so far, and how to get the next one soon."""

from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

from ncslab.analysis.capacity import Capacity
from ncslab.errors import InputError
from ncslab.laws.lossless import unstable_laws
from ncslab.model.clock import delay_for
from ncslab.model.law import LAWS
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult, Result
from ncslab.model.settings import plant_at
from ncslab.model.system import System, sender_count
from ncslab.model.variants import without_gains
from ncslab.reasons.findings import Carried
from ncslab.reasons.phrases import listed
from ncslab.runtime.budget import Budget
from ncslab.studies.comparison import channel_choices
from ncslab.studies.variations import extended
from ncslab.studies.workbench import Workbench
from ncslab.synthesis.conclusion import FEW_PLANTS, carried, conclude
from ncslab.synthesis.design import design_system
from ncslab.synthesis.optimal import plainly_overloaded
from ncslab.synthesis.options import Options, Specification, seconds_for
from ncslab.synthesis.search.evaluator import Evaluator
from ncslab.synthesis.tight import attempts

NEW_GAINS = "tight, new gains"
METHODS = ("auto", "optimal", "paper", "tight", NEW_GAINS)
# The map gets so many seconds of work and so many points after each move. More fill it further,
# and keep the cores busy for longer when nobody is looking.
MAP_SECONDS, MAP_POINTS = 30.0, 40
_QUICK = ("optimal", "paper")
_UNASKED = 5.0  # seconds of the paper's grid that may run for the map alone
_FIRST_SECONDS, _FIRST_A_PLANT = 3.0, 0.5  # for a first proof: its chance against the user's wait
_SMALL = 12  # the largest loop whose quadratic forms are found at once


class BrokenGains(InputError):
    """There is no verdict, because given gains or controllers do not stabilise their plants."""


class Setting(NamedTuple):
    """The values of the controls. A `delay` or `actuator` of None leaves each plant its own.

    `max_losses` sets every ℓ, the plants' own too, unless the `given_losses` are kept.
    """

    plants: int
    channels: int
    max_losses: int
    method: str
    delay: int | None = None
    actuator: str | None = None
    given_losses: bool = False

    def covers(self, other: "Setting") -> bool:
        """Whether a schedule for this setting also serves the other."""
        network = self.channels <= other.channels and self.max_losses >= other.max_losses
        same_loops = (self.delay, self.actuator) == (other.delay, other.actuator)
        same_method = self.method == other.method
        comparable = same_loops and same_method and self.given_losses == other.given_losses
        return network and self.plants >= other.plants and comparable


class Reach(NamedTuple):
    """For each M of `channels`: the most losses that are `proved`, expected, and forecast.

    `points` are the (M, ℓ) at which a schedule was found.
    """

    channels: list[int]
    proved: list[int]
    expected: dict[str, list[int]]
    forecast: list[int]
    top: int
    points: list[tuple[int, int]]


class Scene(NamedTuple):
    """What is shown for one setting.

    Unless it is `settled`, a search may change the verdict. Unless it is `final`, a search may
    still find a better design.
    """

    system: System
    result: Result | None
    settled: bool
    demands: Capacity
    demands_are_forecast: bool
    reach: Reach
    final: bool = True


class Exploration:
    """The user's system, its variations, and every result so far, for one thread at a time."""

    def __init__(self, system: System) -> None:
        self.base = system
        self.most_plants = max(50, min(2 * len(system.plants), len(system.plants) + 500))
        self._fleet = system.plants
        self._benches: dict[tuple[object, ...], tuple[list[Plant], Workbench]] = {}
        self._proved: dict[Setting, Result] = {}
        self._designed: dict[Setting, Result] = {}
        self._failed: set[Setting] = set()
        self._evaluators: dict[LossLimits, Evaluator] = {}
        self._gains: dict[object, PlantResult] = {}

    def _bench(self, setting: Setting) -> tuple[list[Plant], Workbench]:
        kind = setting.delay, setting.actuator, setting.method == NEW_GAINS
        return self._benches.setdefault(kind, ([], Workbench()))

    def system(self, setting: Setting) -> System:
        if len(self._fleet) < setting.plants:
            self._fleet = extended(self.base.plants, self.most_plants)
        _require_possible_delay(self._fleet[: setting.plants], setting.delay)
        plants = self._bench(setting)[0]
        plants += [_changed(p, setting) for p in self._fleet[len(plants) : setting.plants]]
        return self.base.replace(
            plants=plants[: setting.plants],
            channels=setting.channels,
            max_losses=None if setting.given_losses else setting.max_losses,
        )

    def replaced_controllers(self, system: System) -> list[str]:
        """Name the plants of a scene's system whose controllers have made way for new gains."""
        pairs = zip(self._fleet, system.plants, strict=False)
        dropped = [given for given, new in pairs if given.controller and not new.controller]
        return [given.name for given in dropped if not given.has_integral_law]

    def scenes(self, setting: Setting) -> Iterator[Scene]:
        """Yield the quick answer, the first proof, what `design` gives, and then a fuller map."""
        system = self.system(setting)
        try:
            result = yield from self._designs(setting)
        except InputError:
            if sentence := _broken_gains(self._fleet, system, setting):
                raise BrokenGains(sentence) from None
            raise
        yield from self._fuller_maps(setting, result)

    def _designs(self, setting: Setting) -> Generator[Scene, None, Result | None]:
        system = self.system(setting)
        result = self._designed.get(setting) or self._quick(setting)
        if setting.method not in _QUICK and setting not in self._designed:
            yield self._scene(setting, result, settled=_is_proved(result), final=False)
            if not _is_proved(result) and (found := self._first_design(setting)):
                result = found
                yield self._scene(setting, result, final=False)
            method = setting.method.partition(",")[0]
            options = Options(time_limit=seconds_for(system, None))
            designed = design_system(system, method, options, redesign=False)
            if _is_proved(designed) or result is None or not _is_proved(result):
                result = designed
            self._designed[setting] = self._noted(setting, result)
        yield self._scene(setting, result)
        return result

    def _fuller_maps(self, setting: Setting, result: Result | None) -> Iterator[Scene]:
        """Add the quick methods' lines to the map, and then points until its allowance is spent."""
        system, bench = self.system(setting), self._bench(setting)[1]
        allowance = Budget().part(MAP_SECONDS)
        if _suits_forms(system):
            bench.prepare(system.plants)
            if bench.grid_seconds(system) < _UNASKED:
                bench.grid(system)
            yield self._scene(setting, result)
        if setting.plants > FEW_PLANTS:
            return
        for _ in range(MAP_POINTS):
            point = self._next_point(setting)
            if point is None or not allowance.lasts():
                return
            if _is_proved(self._quick(point)) or (
                point.method not in _QUICK and self._first_design(point)
            ):
                yield self._scene(setting, result)
            else:
                self._failed.add(point)

    def _noted(self, setting: Setting, result: Result) -> Result:
        if _is_proved(result):
            self._proved[setting] = result
        return result

    def _quick(self, setting: Setting) -> Result | None:
        """Return what is remembered or needs no search, if there is anything."""
        if setting in self._proved:
            return self._proved[setting]
        system, bench = self.system(setting), self._bench(setting)[1]
        if setting.method in _QUICK and not _follows_network(system):
            return design_system(system, setting.method, Options(), redesign=False)  # says why not
        if setting.method in _QUICK:
            return self._noted(setting, bench.design(system, setting.method))
        result, closed = None, bench.closed(system)
        if setting.method == "auto" and _suits_forms(system) and not plainly_overloaded(closed):
            result = self._noted(setting, bench.design(system, "optimal"))
        harder = [known for known in self._proved if known.covers(setting)]
        if harder and not _is_proved(result):
            known = min(harder, key=lambda own: (own.max_losses, -own.channels, own.plants))
            findings = [] if known.given_losses else [Carried(known.channels, known.max_losses)]
            result = carried(self._proved[known], system, findings)
        return result

    def _first_design(self, setting: Setting) -> Result | None:
        """Return the first design that passes, starting from the gains found so far."""
        system = self.system(setting)
        evaluator = Evaluator(Specification.of(system, Options()), latest=self._gains, quick=True)
        evaluator = self._evaluators.setdefault(system.losses, evaluator)
        budget = Budget(_FIRST_SECONDS + _FIRST_A_PLANT * setting.plants)
        schedule, claims, _ = next(attempts(system, Options(), budget, evaluator, first_only=True))
        if schedule is None:
            return None
        result = self._noted(setting, conclude(system, "tight", schedule, claims))
        return result if _is_proved(result) else None

    def _reach(self, setting: Setting) -> Reach:
        system, bench = self.system(setting), self._bench(setting)[1]
        channels = channel_choices(sender_count(system), setting.channels)
        methods = []
        if _follows_network(system) and bench.is_prepared(system):
            methods = ["optimal"] if bench.grid_seconds(system) else ["optimal", "paper"]
        expected = {method: bench.most_losses(system, method, channels) for method in methods}
        forecast = bench.most_losses(system, "tight", channels)
        top = max(
            setting.max_losses + 2, min(max(forecast + expected.get("optimal", [])) + 2, 26), 6
        )
        easiest = setting._replace(channels=channels[-1], max_losses=0, given_losses=False)
        on_map = [_with_one_limit(known, result) for known, result in self._proved.items()]
        usable = [known for known in on_map if known.covers(easiest)]
        points = sorted({(known.channels, known.max_losses) for known in usable})
        proved = [max((ell for own, ell in points if own <= M), default=-1) for M in channels]
        return Reach(channels, proved, expected, forecast, top, points)

    def _next_point(self, setting: Setting) -> Setting | None:
        """Go a little past what is proved, at a point that is easy and near the present one."""
        setting = setting._replace(given_losses=False)  # on the map, one ℓ holds for all plants
        reach, options = self._reach(setting), []
        quick = setting.method in _QUICK
        likely = reach.expected.get(setting.method if quick else "optimal", reach.proved)
        hopes = likely if quick else map(max, likely, reach.forecast)
        for M, low, sure, hope in zip(reach.channels, reach.proved, likely, hopes, strict=True):
            hardest = setting._replace(channels=M, max_losses=reach.top)
            failed = [own.max_losses - 1 for own in self._failed if hardest.covers(own)]
            if (high := min([hope, reach.top, *failed])) > low:
                ell = min(max(sure, low + 1 + max(low, 0) // 4), high)
                effort = ell / M**0.5 + abs(M - setting.channels) / 2 if ell > sure else 0
                options.append((effort, setting._replace(channels=M, max_losses=ell)))
        return min(options, key=lambda option: option[0])[1] if options else None

    def _scene(
        self, setting: Setting, result: Result | None, settled: bool = True, final: bool = True
    ) -> Scene:
        system, bench = self.system(setting), self._bench(setting)[1]
        method = setting.method if setting.method in _QUICK else "tight"
        if result and result.method == "optimal" and bench.is_prepared(system):
            method = "optimal"
        if not _follows_network(system):
            method = "tight"
        # A Capacity has one ℓ and one rate a plant, so that is scaled for other limits and links.
        block = setting.max_losses + 1
        scales = [
            sum(own.block if own else block for own in plant.own_losses) / block
            for plant in system.plants
        ]
        rates = bench.rates(system, method) * scales
        demands = Capacity(system.names, rates, setting.channels, setting.max_losses)
        reach = self._reach(setting)
        return Scene(system, result, settled, demands, method == "tight", reach, final)


def _is_proved(result: Result | None) -> bool:
    return result is not None and result.verdict == "certified"


def _with_one_limit(setting: Setting, result: Result) -> Setting:
    """Return the setting with the largest common ℓ for which its result holds."""
    if not setting.given_losses:
        return setting
    limits = (own or result.losses for c in result.plants for own in c.plant.own_losses)
    least = min(own.in_a_row for own in limits)
    return setting._replace(max_losses=least, given_losses=False)


def _follows_network(system: System) -> bool:
    return all(plant.follows_network for plant in system.plants)


def _suits_forms(system: System) -> bool:
    small = all(plant.is_basic and plant.size <= _SMALL for plant in system.plants)
    return small and _follows_network(system)


def least_delay(plant: Plant) -> int:
    """Return the least delay that the plant's clock, links and model allow."""
    return delay_for(None, plant.slots, bool(plant.between_hops), plant.rules.model_steps)


def _require_possible_delay(plants: Sequence[Plant], delay: int | None) -> None:
    """Refuse a delay that a loop's clock or links rule out, in the words of the controls."""
    on_network = [plant for plant in plants if plant.slots > 1 or plant.between_hops]
    short = [plant for plant in on_network if delay is not None and delay < least_delay(plant)]
    if not short:
        return
    sentences = [f"A delay of {delay} is not possible for {listed([p.name for p in short])}."]
    if any(plant.slots > 1 for plant in short):
        sentences.append(
            "A loop with its own sample time acts only when the slots of a sample have passed."
        )
    if any(plant.between_hops for plant in short):
        sentences.append("One step lies between the links to a controller and those from it.")
    least = max(map(least_delay, short))
    sentences.append(f"Choose a delay of at least {least}, which counts each loop's own samples.")
    raise InputError(" ".join(sentences))


def _changed(plant: Plant, setting: Setting) -> Plant:
    """Give the plant the setting's delay and actuator, and drop the gains that are to be new.

    A loop with a user's controller, links or integral action cannot become a predictor, and keeps
    its actuator in that case. A controller makes way for a new gain only if it does not stabilise
    its plant.
    """
    actuator = setting.actuator
    may_predict = not (plant.controller or plant.links or plant.track)
    if actuator and LAWS[actuator].has_observer and not may_predict:
        actuator = None
    changed = plant_at(plant, delay=setting.delay, actuator=actuator)
    if setting.method == NEW_GAINS:
        changed = without_gains(changed)
    if setting.method == NEW_GAINS and changed.controller and unstable_laws([changed]):
        return changed.replace(controller=None)
    return changed


def _broken_gains(given: Sequence[Plant], system: System, setting: Setting) -> str:
    """Say in one sentence which laws are unstable, and whether the setting has made them so."""
    laws = unstable_laws(system.plants)
    names = list(dict.fromkeys(law.loop.name for law in laws))
    if not names:
        return ""
    kinds = sorted({"controller" if law.field == "controller" else "gain" for law in laws})
    if len(laws) == 1:
        fault = f"the given {kinds[0]} does not stabilise {names[0]}"
    else:
        fault = (
            f"the given {listed([f'{kind}s' for kind in kinds])} do not stabilise {listed(names)}"
        )
    fault += ", even when no packet is lost."
    causes, has_slow_loop = [], any(law.loop.slots > 1 for law in laws)
    if setting.delay is not None:
        unit = "sample" if has_slow_loop else "step"
        causes.append(f"a delay of {setting.delay} {unit}{'' if setting.delay == 1 else 's'}")
    if setting.actuator is not None:
        causes.append(f"the actuator “{setting.actuator}”")
    broken_before = unstable_laws([plant for plant in given if plant.name in names])
    if causes and len(broken_before) < len(laws):
        return f"With {listed(causes)}, {fault}"
    if all(law.other_sign_is_stable for law in laws):
        return f"With this sign of feedback, {fault} The other sign would."
    if system.step and not has_slow_loop:
        return f"At a step of {system.step:g} s, {fault}"
    return f"In this system, {fault}"
