"""A loop's sample time, from what its entry states and what its model and controller store."""

from ncslab.errors import InputError
from ncslab.io.models.suspects import possible_sample_times
from ncslab.io.models.timing import TimeBase, Timing
from ncslab.io.models.variables import Place
from ncslab.model.clock import is_slower, require_same_clock, slots_per_sample
from ncslab.model.sampling import require_step, same_step


def loop_sample_time(
    step: float | None, stated: float | None, model: TimeBase, controller: TimeBase | None
) -> float | None:
    """Return the one sample time on which all agree. By default it is the network's `step`."""
    if stated is not None:
        if step is None:
            raise InputError(
                "sample_time: needs the length of the network's slots; put step: 0.01 (in "
                "seconds) at the top of the file"
            )
        slots_per_sample(stated, step)
        if model.step:
            require_same_clock(stated, model.step, "model", f" ({model.basis})")
    elif model.step and step:
        require_step(model.step, step, f" ({model.basis})")
    sample_time = stated or model.step
    if controller is None or controller.step is None:
        return sample_time or step

    basis = f" ({controller.basis})" if controller.basis else ""
    if stated is not None:
        require_same_clock(stated, controller.step, "controller", basis)
    elif sample_time and not same_step(sample_time, controller.step):
        raise InputError(
            f"controller: its sample time is {controller.step:.9g} s{basis}, but the model's is "
            f"{sample_time:.9g} s ({model.basis}); give one of them in continuous time, or sample "
            "both alike"
        )
    elif sample_time is None and step:
        require_step(controller.step, step, basis, "controller")
        if is_slower(controller.step, step):
            if not model.continuous:
                raise InputError(
                    f"sample_time: the controller's is {controller.step:.9g} s{basis}, but the "
                    f"discrete A and B are taken to be for the network's step of {step:.9g} s; say "
                    f"sample_time: {controller.step:.9g} if they are for the controller's, or give "
                    "the continuous model"
                )
            return controller.step
    return sample_time or step


def unused_sample_times(
    timing: Timing, place: Place | None, sample_time: float | None, discrete: bool
) -> list[str]:
    """Name what says, in the file of a model or a controller, that the loop may be slower."""
    if sample_time is None:
        return []
    stored = max(timing.sample_time or 0.0, 0.0)
    if stored > sample_time and not same_step(stored, sample_time):
        return [
            f"its file has a sample time of {stored:.9g} s ({timing.basis}), but the loop is "
            f"sampled every {sample_time:.9g} s; say which is meant with sample_time"
        ]
    if place is None or (stored and timing.binding):
        return []
    return possible_sample_times(place, sample_time, timing.unit, discrete and not stored)
