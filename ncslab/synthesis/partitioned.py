"""The method `paper`: grid certificates, a partition, T-factors and Algorithm 1."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ncslab.analysis.capacity import Capacity
from ncslab.analysis.rates import best_forms
from ncslab.model.certificate import Form
from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule, Slot
from ncslab.model.system import System
from ncslab.numerics.equations import spectral_radius
from ncslab.paper.cycles import algorithm_1
from ncslab.paper.graph import Cycle
from ncslab.paper.grid import forms_of, scalars_of
from ncslab.paper.partition import find_partition, part_cycles
from ncslab.reasons.findings import Demands, Remark
from ncslab.synthesis.proposal import Proposal


def why_not_paper(
    system: System, grid: xr.Dataset | None = None, lacking: Sequence[str] = ()
) -> Remark | None:
    """Say why the paper's method does not apply to a system with gains; None if it does.

    Without the `grid`, only what can be told before solving it is looked at. `lacking` names the
    plants that have no gain, and that LQR does not stabilise. A method that applies may still
    fail, because the plants need more channels than there are.
    """
    if system.frame:
        return Remark("no frames")
    if linked := [plant.name for plant in system.plants if plant.links]:
        return Remark("links", linked)
    if own_clocks := [plant.name for plant in system.plants if not plant.follows_network]:
        return Remark("own clocks", own_clocks)
    if lacking:
        return Remark("no default gain", lacking)
    if grid is None:
        return None
    if grid.attrs["skipped"]:
        return Remark("grid skipped")
    unsolved = [system.plants[i] for i in np.flatnonzero(np.isnan(grid.critical_rate.values))]
    unstable = [plant.name for plant in unsolved if _stable_form(plant) is None]
    return Remark("no grid pair", unstable) if unstable else None


def plan_channels(system: System, grid: xr.Dataset, quick: bool = False) -> xr.Dataset:
    """Return each plant's `channel` and `T`, which are −1 and 0 where it has none.

    The attribute `found` is 1 if the plan is contractive. The paper has no stable plants; they
    take part like the others if there is room for them, and otherwise stay off the network.
    """
    count, ell = len(system.plants), system.losses.in_a_row
    solved = np.isfinite(grid.critical_rate.values)
    unstable = np.array([_stable_form(plant) is None for plant in system.plants])
    channel, T, found = np.full(count, -1), np.zeros(count, dtype=int), False
    attempts = [solved, unstable] if (solved != unstable).any() else [solved]
    for served in map(np.flatnonzero, attempts if solved[unstable].all() else []):
        cycles: list[Cycle] | None = []
        if served.size:
            scalars = scalars_of(grid.isel(plant=served))
            partition = find_partition(scalars, system.channels, ell, quick=quick)
            cycles = None if partition is None else part_cycles(partition, scalars, ell)
        if cycles is not None:
            for index, cycle in enumerate(cycles):
                members = served[np.ravel(cycle.vertices)]
                channel[members], T[members] = index, cycle.T
            found = True
            break
    demand = (ell + 1) * grid.critical_rate.values
    return xr.Dataset(
        {"channel": ("plant", channel), "T": ("plant", T), "demand": ("plant", demand)},
        coords={"plant": system.names},
        attrs={"found": int(found), "channels": system.channels, "max_losses": ell},
    )


def cycles_of(plan: xr.Dataset) -> list[Cycle]:
    """Return the cycle of each part of the plan."""
    channel, T = plan["channel"].values, plan["T"].values
    parts = (np.flatnonzero(channel == index) for index in range(channel.max() + 1))
    return [Cycle(part[:, None], T[part]) for part in parts]


def propose_paper(system: System, grid: xr.Dataset, plan: xr.Dataset) -> Proposal:
    """Run Algorithm 1 on each part's cycle.

    Each channel keeps its own period. Merging the cycles first would only stretch every slot.
    """
    forms = forms_of(grid, system.plants)
    for i in np.flatnonzero(plan["channel"].values < 0):
        forms[i] = _stable_form(system.plants[i]) or forms[i]
    evidence = [[form] if form else [] for form in forms]
    if obstacle := why_not_paper(system, grid):
        return Proposal("paper", None, evidence, [obstacle])
    names, ell = system.names, system.losses.in_a_row
    if not plan.attrs["found"]:
        rates = np.array([form.critical_rate if form else None for form in forms], dtype=float)
        demands = Capacity(names, np.nan_to_num(rates, nan=np.inf), system.channels, ell)
        return Proposal("paper", None, evidence, [Demands(demands, "grid")])
    channels = [algorithm_1(cycle, names, ell).channels[0] for cycle in cycles_of(plan)]
    channels += [(Slot(None, ell + 1),) for _ in range(len(channels), system.channels)]
    unserved = [names[i] for i in np.flatnonzero(plan["channel"].values < 0)]
    findings = [Remark("unserved", unserved)] if unserved else []
    return Proposal("paper", Schedule(channels), evidence, findings)


def _stable_form(plant: Plant) -> Form | None:
    """Return a form that decays in open loop, if the plant has one."""
    if spectral_radius(plant.step_matrices()[0]) >= 1:
        return None
    form = best_forms([plant])[0]
    return form if form.lambda_open < 1 else None
