"""A model of python-control or SciPy, as the arguments of a `Plant`."""

from typing import Any

import numpy as np

from ncslab.errors import InputError, located, one_of
from ncslab.model.clock import is_slower, require_same_clock, seconds
from ncslab.model.law import LAWS
from ncslab.model.numbering import refuse_hidden_load
from ncslab.model.parts import gain_sign
from ncslab.model.realisation import FEEDTHROUGH, STATE, matrices_of, refuse_chosen_state
from ncslab.model.sampling import require_step, timebase


def arguments_from(model: Any, loop: dict[str, Any]) -> dict[str, Any]:
    """Return `A`, `B`, `C`, `time`, `step` and `sample_time`, given the other keywords `loop`."""
    K, C, controller = loop["K"], loop["C"], loop["controller"]
    own_outputs = C == "model" if isinstance(C, str) else C is None and controller is not None
    if not hasattr(model, "A"):
        law = LAWS[one_of(loop["actuator"], "actuator", tuple(LAWS))]
        on_state = law.has_observer or not own_outputs
        refuse_chosen_state(
            K=K if on_state else None, C=None if own_outputs else C, L=loop.get("L")
        )
        refuse_hidden_load(loop.get("disturbance"))
    if K is not None or controller is not None:
        gain_sign(loop["feedback"])

    step, own = seconds(loop["step"], "step"), seconds(loop.get("sample_time"), "sample_time")
    continuous, sample_time = timebase(model, own or step)
    if own and sample_time:
        require_same_clock(own, sample_time, "model")
    elif sample_time:
        require_step(sample_time, step or sample_time)
        if is_slower(sample_time, step):
            own = sample_time
        else:
            step = sample_time

    with located("model"):
        A, B, outputs, D = matrices_of(model, continuous)
        if own_outputs and np.any(D):
            raise InputError(f"D: {FEEDTHROUGH}")
    matrices = {"A": A, "B": B, "C": outputs if own_outputs else C}
    time = "continuous" if continuous else "discrete"
    return matrices | {"time": time, "step": step, "sample_time": own}


def origin_of(model: Any, continuous: bool) -> dict[str, Any]:
    """Return what the model's `Origin` says of it."""
    library = type(model).__module__.partition(".")[0]
    *_, C, D = matrices_of(model, continuous)
    if C is not None:
        C, D = np.array(C, ndmin=2), np.array(D, ndmin=2)
        D = D if len(D) == len(C) else np.full((len(C), 1), D.any())
    return {
        "outputs": None if C is None else (C, D),
        "source": f"{type(model).__name__} of {library}",
        "basis": f"by dt = {model.dt}",
        "state": "" if hasattr(model, "A") else STATE,
    }
