"""Rise time, overshoot, settling time and offset, read from simulated step responses.

Each response y starts at 0, and is given by run, time and output. Times count the loop's steps.
"""

import math
from typing import NamedTuple

import numpy as np

from ncslab.numerics.arrays import Array, Indices, Mask

BAND = 0.02  # within which a response has settled, as in python-control and MATLAB
_RISE = 0.1, 0.9  # the shares of the final value between which it rises, likewise
_ROUNDING = 1e-10  # of the peak; anything smaller is taken for 0
# A run diverges if its second half passes its first by the one factor; or by the other, while it
# also passes the ideal response by the first. Smaller factors would notice slower growth, and take
# more slow starts for it.
_DIVERGENCE, _DRIFT = 10, 1.5


class Ending(NamedTuple):
    """Where the runs end up: each output's `final` value and `ripple`, and if a run `diverges`."""

    final: Array
    ripple: Array
    diverges: Mask


class Measures(NamedTuple):
    """Each is by run and output. `docs/setpoints.md` defines them."""

    rise_time: Array
    overshoot: Array
    settling_time: Array
    offset: Array
    peak: Array
    ripple: Array


def observed_ending(y: Array, ideal: Array, period: int, may_diverge: bool) -> Ending:
    """Read the ending from the last fifth of the runs, taken in whole periods of the schedule."""
    tail = y[:, -period * math.ceil(y.shape[1] / (5 * period)) :]
    sizes = np.abs(y).max(axis=2)
    early, late = sizes[:, : (y.shape[1] + 1) // 2].max(axis=1), sizes.max(axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        factor = np.where(late > _DIVERGENCE * np.abs(ideal).max(), _DRIFT, _DIVERGENCE)
        grows = may_diverge & (early > 0) & (late > factor * early)
        return Ending(tail.mean(axis=1), np.ptp(tail, axis=1) / 2, grows | np.isinf(late))


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def measured(y: Array, r: Array, ending: Ending) -> Measures:
    """Measure the responses to the setpoint r, and to any load that came with it.

    An output *rises* if it has a setpoint and a final value that stands out from 0. Its band is a
    share of that value. Any other has no rise time or overshoot, and its band is a share of its
    peak.
    """
    final, peak = ending.final, np.abs(y).max(axis=1)
    rises = (r != 0) & (np.abs(final) > BAND * peak)
    share = y / final[:, None]
    low, high = (_first(share >= level) for level in _RISE)
    rise_time = np.where(rises, np.where(np.isinf(high), np.inf, high - low), np.nan)
    beyond = share.max(axis=1) - 1
    overshoot = np.where(rises, np.where(beyond > _ROUNDING, 100 * beyond, 0), np.nan)

    rounding = _ROUNDING * peak
    band = np.maximum(BAND * np.where(rises, np.abs(final), peak), rounding.max(1, keepdims=True))
    steps_inside = _first((np.abs(y - final[:, None]) > band[:, None])[:, ::-1])
    stays = (steps_inside >= y.shape[1] / 10) & (ending.ripple <= band)
    settling_time = np.where(stays, np.maximum(y.shape[1] - steps_inside, 0), np.inf)
    offset = np.where(np.abs(final - r) > rounding, final - r, 0)

    gone = ending.diverges[:, None]
    return Measures(
        rise_time=np.where(gone & (r != 0), np.inf, rise_time),
        overshoot=np.where(gone & (r != 0), np.inf, overshoot),
        settling_time=np.where(gone, np.inf, settling_time),
        offset=np.where(gone, np.inf, offset),
        peak=peak,
        ripple=np.where(gone, np.inf, ending.ripple),
    )


def _first(holds: Mask) -> Array:
    """Return the first time at which it holds, or inf."""
    times: Indices = holds.argmax(axis=1)
    return np.where(holds.any(axis=1), times, np.inf)
