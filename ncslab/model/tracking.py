"""Integral action on the outputs that a plant's `track` lists."""

from ncslab.model.links import numbered


def tracked_outputs(given: object, outputs: int) -> tuple[int, ...]:
    """Read `track`, for a plant with so many outputs."""
    numbers = numbered(given, "track", outputs, "outputs")
    return tuple(range(1, outputs + 1)) if isinstance(numbers, str) else numbers
