"""A sweep's points, in chunks that can run anywhere, and the Dataset that they make together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ncslab import __version__
from ncslab.io.documents.sweeps import Sweep
from ncslab.io.documents.system_sweeps import SystemSweep
from ncslab.runtime.progress import progress
from ncslab.runtime.threads import one_thread
from ncslab.runtime.workers import workers
from ncslab.studies import fleet_sweeps, system_sweeps

_LABELS = {
    "channels": {"long_name": "channels M"},
    "max_losses": {"long_name": "losses in a row ℓ"},
    "step": {"long_name": "step", "units": "s"},
    "delay": {"long_name": "delay in steps"},
    "growth": {"long_name": "proved growth per step"},
    "period": {"long_name": "period in steps"},
    "cost": {"long_name": "total expected cost"},
    "gain_margin": {"long_name": "least gain margin"},
}


def run_sweep(sweep: Sweep | SystemSweep, jobs: int | None = None) -> xr.Dataset:
    """Design and check every point here, in `jobs` processes."""
    return gather(sweep, [_run(sweep, range(math.prod(sweep.shape)), jobs)])


def run_chunk(sweep: Sweep | SystemSweep, chunk: int) -> xr.Dataset:
    """Design and check the points of one chunk, counted from 0."""
    total = math.prod(sweep.shape)
    return _run(sweep, range(total * chunk // sweep.chunks, total * (chunk + 1) // sweep.chunks))


@one_thread()
def _run(sweep: Sweep | SystemSweep, numbers: range, jobs: int | None = None) -> xr.Dataset:
    """Return a row of figures for each of the points with these numbers."""
    points = (_point(sweep, number) for number in numbers)
    if isinstance(sweep, SystemSweep):
        columns, rows = system_sweeps.COLUMNS, system_sweeps.rows(sweep, points)
    else:
        columns, rows = fleet_sweeps.COLUMNS, fleet_sweeps.rows(sweep, points)
    values: dict[str, list[Any]] = {name: [] for name in columns}
    with workers(jobs):
        for _, row in zip(progress(numbers, "Points designed"), rows, strict=True):
            for name in columns:
                values[name].append(row[name])
    return xr.Dataset(
        {name: ("point", np.array(values[name], dtype=kind)) for name, kind in columns.items()},
        coords={"point": np.array(numbers, dtype=np.int64)},
    )


def _point(sweep: Sweep | SystemSweep, number: int) -> dict[str, Any]:
    """Return the point's value on each axis. The last axis changes fastest."""
    places = np.unravel_index(number, sweep.shape)
    return {name: axis[k] for (name, axis), k in zip(sweep.axes.items(), places, strict=True)}


def gather(sweep: Sweep | SystemSweep, chunks: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join all chunks into one Dataset, with a dimension for each axis."""
    points, dims = xr.concat(chunks, "point").sortby("point"), tuple(sweep.axes)
    if isinstance(sweep, SystemSweep):
        attributes = system_sweeps.attributes(sweep)
    else:
        attributes = fleet_sweeps.attributes(sweep)
    data = xr.Dataset(
        {name: (dims, points[name].values.reshape(sweep.shape)) for name in points.data_vars},
        coords=sweep.axes,
        attrs=attributes | {"ncslab": __version__},
    )
    for name, labels in _LABELS.items():
        if name in data.variables:
            data[name].attrs.update(labels)
    return data
