"""What a sweep asked, and what it found, as rows of text."""

import math
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ncslab.io.documents.sweeps import METHOD, Sweep
from ncslab.io.documents.system_sweeps import SystemSweep
from ncslab.model.system import network_summary
from ncslab.reasons.phrases import listed, rounded
from ncslab.views.tables import Table

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS, _MOST_VALUES = 60, 12  # a table that is whole, against one that can be read
_HEADINGS = {
    "fleet": "random fleets",
    "plants": "plants N",
    "channels": "channels M",
    "max_losses": "losses in a row ℓ",
    "step": "step (s)",
    "delay": "delay (steps)",
    "actuator": "actuator",
    METHOD: "method",
}


def sweep_settings(sweep: Sweep | SystemSweep) -> Table:
    """A row for each axis of a sweep, and for what is the same at every point."""
    if isinstance(sweep, Sweep):
        recipe = (
            f"{sweep.fleets:,}, from the seed {sweep.seed}. A plant has the order {sweep.order}, "
            f"and one unstable pole between 1 and {sweep.radius:g}"
        )
        rows = [[_HEADINGS["fleet"], recipe]]
        fixed = {"delay": sweep.delay, "actuator": sweep.actuator, "outputs": sweep.outputs}
    else:
        source = f"{sweep.files[0].name}: " if sweep.files else ""
        rows = [["system as given", source + network_summary(sweep.system)]]
        fixed = {METHOD: sweep.method, "redesign": "yes" if sweep.redesign else None}
        fixed |= sweep.options
    for name, values in sweep.axes.items():
        if name != "fleet":
            rows.append([_HEADINGS[name], listed(list(map(_text, values)), _MOST_VALUES)])
    rows += [[_HEADINGS.get(key, key), _text(own)] for key, own in fixed.items() if own is not None]
    return Table(["setting", "values"], rows)


def sweep_table(data: "xr.Dataset") -> Table:
    """A row for each point of one system; or the share of random fleets that is certified."""
    return _shares(data) if "fleet" in data.dims else _points(data)


def _shares(data: "xr.Dataset") -> Table:
    share = data.certified.mean(["fleet", "plants", "channels"])
    rows = [
        [str(ell), *(f"{own:.0%}" for own in share.sel(max_losses=ell).values)]
        for ell in share.max_losses.values[:_MOST_ROWS]
    ]
    header = [_HEADINGS["max_losses"], *map(str, share[METHOD].values)]
    return Table(header, rows, "The share that each method certifies, over all fleets, N and M.")


def _points(data: "xr.Dataset") -> Table:
    dims = list(map(str, data.certified.dims))
    rows, first_with = [], dict[str, str]()
    for index in islice(np.ndindex(data.certified.shape), _MOST_ROWS):
        point = data.isel(dict(zip(dims, index, strict=True)))
        row = [*(_text(point[dim].item()) for dim in dims), str(point.verdict.item())]
        if point.certified:
            cost = point.cost.item()
            row += [rounded(point.growth.item(), up=True, digits=4), f"{point.period.item():,.0f}"]
            row += [f"{cost:.4g}" if math.isfinite(cost) else "–", ""]
        else:
            reason = str(point.reason.item())
            said = f"As at {first_with[reason]}." if reason in first_with else reason
            first_with.setdefault(reason, ", ".join(row[:-1]))
            row += ["–", "–", "–", said]
        rows.append(row)
    header = [*(_HEADINGS[dim] for dim in dims), "verdict", "growth", "period", "cost", "reason"]
    if data.certified.all():
        header, rows = header[:-1], [row[:-1] for row in rows]
    note = (
        "Growth is the largest proved factor per step, the period is in steps, and the cost is the "
        "total expected one. An uncertified point may still have a design that was not found."
    )
    if len(rows) < data.certified.size:
        note += f" These are the first {len(rows)} of {data.certified.size:,} points."
    return Table(header, rows, note)


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
