"""A loop's own clock: its sample time is a whole number of the network's steps."""

import math

from ncslab.errors import InputError, number_between, whole_number
from ncslab.model.sampling import same_step, whole_steps
from ncslab.runtime import largest


def seconds(given: object, field: str) -> float | None:
    """Check a length of time, which may be left out."""
    return None if given is None else number_between(given, field, 0, math.inf)


def slots_per_sample(sample_time: float | None, step: float | None) -> int:
    """Return r, where `sample_time` = r·`step`. It is 1 for as long as either is unknown."""
    if sample_time is None or step is None or sample_time == step:
        return 1
    if sample_time / step > largest.SLOTS_A_SAMPLE + 0.5:
        raise InputError(
            f"sample_time: {sample_time:.9g} s passes the limit of {largest.SLOTS_A_SAMPLE:,} "
            f"steps of {step:.9g} s; shorten it, or lengthen step"
        )
    if slots := whole_steps(sample_time, step):
        return slots
    below = math.floor(sample_time / step)
    nearest = " or ".join(f"{slots * step:.9g}" for slots in (below, below + 1) if slots)
    raise InputError(
        f"sample_time: {sample_time:.9g} s is no whole multiple of the network's step of "
        f"{step:.9g} s; sample the loop every {nearest} s, or change step"
    )


def is_slower(sample_time: float | None, step: float | None) -> bool:
    """Whether a sample time is a whole multiple of the step, from twice it on."""
    return sample_time is not None and (whole_steps(sample_time, step) or 0) > 1


def require_same_clock(stated: float, stored: float, part: str, basis: str = "") -> None:
    """Refuse a `sample_time` that is not the one for which a discrete `part` was made."""
    if not same_step(stated, stored):
        raise InputError(
            f"sample_time: is {stated:.9g} s, but the {part} is discrete with a sample time of "
            f"{stored:.9g} s{basis}; leave sample_time out, or give the continuous {part}"
        )


def delay_for(delay: object, slots: int, two_hops: bool = False, stored: int = 0) -> int:
    """Check a delay in the loop's own steps. None stands for the least that its network allows.

    A sample may be sent in any of its slots, and the receiver acts when the last has passed. On a
    clock that is slower than the network's, that alone is one step of delay. Between `two_hops`
    lies one more. None of this can be the delay that the model has `stored` as its own.
    """
    network = (1 if slots > 1 else 0) + (1 if two_hops else 0)
    if delay is None:
        return stored + network
    steps = whole_number(delay, "delay", 0, largest.LOOP)
    if two_hops and steps < stored + network:
        causes = ["one step lies between the links to the controller and those from it"]
        if slots > 1:
            causes.append("a sample takes one more to arrive")
        if stored:
            causes.append(f"the model has {stored} of its own")
        raise InputError(
            f"delay: {', and '.join(causes)}, so the whole delay is at least {stored + network}; "
            "raise it, or leave it out"
        )
    if steps < network:
        raise InputError(
            f"delay: a sample has {slots:,} slots to arrive in, and is used when they have passed, "
            "so the delay is at least 1 sample; give delay: 1, or leave it out"
        )
    return steps
