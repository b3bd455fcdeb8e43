"""A model of python-control or SciPy, as the arguments of a `Plant`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ncslab.errors import InputError, located, one_of
from ncslab.model.clock import is_slower, require_same_clock, seconds
from ncslab.model.law import LAWS
from ncslab.model.numbering import HIDDEN_LOAD, numbers_outputs, require_meant_numbers
from ncslab.model.parts import gain_sign
from ncslab.model.plant_fields import PlantFields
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
        load = loop.get("disturbance")
        if isinstance(load, Mapping) and load.get("E") is not None:
            raise InputError(f"disturbance: E: {HIDDEN_LOAD}")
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


def require_meant_outputs(plant: PlantFields, model: Any) -> None:
    """Refuse a part of the `plant` that names a state, where it may mean the model's output."""
    if numbers_outputs(plant):
        *_, C, D = matrices_of(model, plant.model.continuous is not None)
        if C is not None:
            C = np.atleast_2d(C)
            D = np.broadcast_to(D, (len(C), plant.B.shape[1]))
            require_meant_numbers(plant, C, D, "C='model'", f"C=np.eye({plant.order})")


def origin_of(model: Any) -> dict[str, Any]:
    """Return what the model's `Origin` says of it."""
    library = type(model).__module__.partition(".")[0]
    return {
        "source": f"{type(model).__name__} of {library}",
        "basis": f"by dt = {model.dt}",
        "state": "" if hasattr(model, "A") else STATE,
    }
