"""Other models of one plant, such as other loads or operating points."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ncslab import limits
from ncslab.errors import InputError, located, shown
from ncslab.model.loop import Loop
from ncslab.model.matrices import fitted
from ncslab.model.realisation import matrices_of
from ncslab.model.sampling import is_model, require_step, sample, timebase
from ncslab.numerics.arrays import Array


class Model(NamedTuple):
    """The A and B of a plant. Those that a `Plant` holds are in discrete time."""

    A: Array
    B: Array


def alternatives_from(
    given: object, nominal: Model, continuous: bool, step: float | None
) -> tuple[Model, ...]:
    """Return the models in discrete time. Bare matrices are in the time of the `nominal` ones."""
    if not isinstance(given, Sequence) or isinstance(given, str | Model):
        raise InputError(
            f"alternatives: must be a list, such as [{{A: ..., B: ...}}], not {shown(given)}"
        )
    if len(given) > limits.ALTERNATIVES:
        raise InputError(
            f"alternatives: {len(given):,} pass the limit of {limits.ALTERNATIVES}; "
            "keep the extreme ones"
        )
    found = []
    for number, entry in enumerate(given, 1):
        with located(f"alternatives: model {number}"):
            A, B, to_sample = _matrices(entry, nominal, continuous, step)
            model = _shaped_like(A, B, nominal)
            found.append(
                _shaped_like(*sample(*model, step), nominal) if to_sample and step else model
            )
    return tuple(found)


def _matrices(
    entry: Any, nominal: Model, continuous: bool, step: float | None
) -> tuple[object, object, bool]:
    """Return A and B, and whether they are continuous."""
    if isinstance(entry, Model | Loop):
        if step and (own := getattr(entry, "step", None)):
            require_step(own, step)
        return entry.A, entry.B, False
    if is_model(entry):
        if not hasattr(entry, "A"):
            raise InputError("must be in state space, with the same states as the plant")
        continuous, _ = timebase(entry, step)
        return *matrices_of(entry, continuous)[:2], continuous
    if not isinstance(entry, Mapping) or not entry or not entry.keys() <= {"A", "B"}:
        raise InputError(f"must hold A, B or both, and no other key, not {shown(entry)}")
    return entry.get("A", nominal.A), entry.get("B", nominal.B), continuous


def _shaped_like(A: object, B: object, nominal: Model) -> Model:
    n, m = nominal.B.shape
    return Model(fitted(A, "A", n, n, "as the plant's"), fitted(B, "B", n, m, "as the plant's"))
