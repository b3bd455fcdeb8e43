"""Other models of one plant, such as other loads or operating points."""

from collections.abc import Mapping, Sequence
from typing import Any

from ncslab.errors import InputError, located, shown
from ncslab.model.dynamics import Model, Sampled, discrete, sampled
from ncslab.model.loop import Loop
from ncslab.model.matrices import fitted
from ncslab.model.realisation import matrices_of
from ncslab.model.sampling import is_model, timebase
from ncslab.runtime import largest


def alternatives_from(given: object, nominal: Sampled, delay: int) -> tuple[Sampled, ...]:
    """Return the models with the `nominal` one's step and dead time.

    Bare matrices are in its time base. A whole loop may not have more than the plant's `delay`.
    """
    if not isinstance(given, Sequence) or isinstance(given, str | Model):
        raise InputError(
            f"alternatives: must be a list, such as [{{A: ..., B: ...}}], not {shown(given)}"
        )
    if len(given) > largest.ALTERNATIVES:
        raise InputError(
            f"alternatives: {len(given):,} pass the limit of {largest.ALTERNATIVES}; "
            "keep the extreme ones"
        )
    found = []
    for number, entry in enumerate(given, 1):
        with located(f"alternatives: model {number}"):
            if isinstance(entry, Loop) and entry.delay > delay:
                raise InputError("delay: is longer than the plant's; only A and B may differ")
            model = _alternative(entry, nominal)
            model = model.at(nominal.step) if nominal.step else model
            found.append(_with_dead_time_of(nominal, model))
    return tuple(found)


def _with_dead_time_of(nominal: Sampled, model: Sampled) -> Sampled:
    """A discrete model rounds a dead time of nearly whole samples. A continuous one does not."""
    model = model.with_dead_time(nominal.dead.seconds)
    own, wanted = model.dead, nominal.dead
    if (own.samples, own.stages) != (wanted.samples, wanted.stages):
        raise InputError(
            f"dead_time: {own.seconds:.12g} s is only nearly a whole number of samples, and one "
            "of the two models is discrete; make it exactly whole, or give both in continuous time"
        )
    return model


def _alternative(entry: Any, nominal: Sampled) -> Sampled:
    if isinstance(entry, Loop):
        if entry.dead.seconds not in (0, nominal.dead.seconds):
            raise InputError("dead_time: is not the plant's; only A and B may differ")
        entry = getattr(entry, "model", Model(entry.A, entry.B))
    step, continuous = nominal.step, False
    if isinstance(entry, Model):
        model = _shaped_like(entry.A, entry.B, nominal)
        if isinstance(entry, Sampled) and entry.step:
            return entry
    elif is_model(entry):
        if not hasattr(entry, "A"):
            raise InputError("must be in state space, with the same states as the plant")
        continuous, step = timebase(entry, step)
        A, B, _, _ = matrices_of(entry, continuous)
        model = _shaped_like(A, B, nominal)
    elif isinstance(entry, Mapping) and entry and entry.keys() <= {"A", "B"}:
        own, continuous = nominal.continuous or nominal, nominal.continuous is not None
        if "B" not in entry and nominal.guessed_B:
            raise InputError("B: is missing, and the plant's continuous B is not known; give it")
        model = _shaped_like(entry.get("A", own.A), entry.get("B", own.B), nominal)
    else:
        raise InputError(f"must hold A, B or both, and no other key, not {shown(entry)}")
    return sampled(model, step) if continuous and step else discrete(model, step)


def _shaped_like(A: object, B: object, nominal: Model) -> Model:
    n, m = nominal.B.shape
    return Model(fitted(A, "A", n, n, "as the plant's"), fitted(B, "B", n, m, "as the plant's"))
