"""The loops that an analysis derives from a plant, all under the plant's own law."""

from copy import copy

from ncslab.model.plant import Plant


def models(plant: Plant) -> list[Plant]:
    """Return the loop round each listed model, the nominal one first.

    Each keeps the law and the box of initial states. The limits are for all of them together.
    """
    if not plant.alternatives:
        return [plant]
    loops = [copy(plant) for _ in range(1 + len(plant.alternatives))]
    for loop, actual in zip(loops, (None, *plant.alternatives), strict=True):
        vars(loop).update(actual=actual, alternatives=(), cost=None, noise=None)
        vars(loop)["limits"] = plant.limits and plant.limits.lifted()
    return loops


def without_limits(plant: Plant) -> Plant:
    """Return the plant for a question about stability alone."""
    return plant if plant.limits is None else plant.replace(limits=None)


def lagging(plant: Plant) -> Plant:
    """Return the loop with one more step of delay than its law was made for."""
    late = copy(plant)
    vars(late)["lag"] = plant.lag + 1
    return late
