"""The loops that an analysis derives from a plant, all under the plant's own law."""

from ncslab.model.parts import OWN_LOSSES
from ncslab.model.plant import Plant, altered


def models(plant: Plant) -> list[Plant]:
    """Return the loop round each listed model, the nominal one first.

    Each keeps the law and the box of initial states. The limits are for all of them together.
    """
    if not plant.alternatives:
        return [plant]
    box = plant.limits and plant.limits.lifted()
    return [
        altered(plant, actual=actual, alternatives=(), cost=None, noise=None, limits=box)
        for actual in (None, *plant.alternatives)
    ]


def without_limits(plant: Plant) -> Plant:
    """Return the plant for a question about stability alone."""
    return plant if plant.limits is None else plant.replace(limits=None, disturbance=None)


def on_link_of(plant: Plant, other: Plant) -> Plant:
    """Return the plant with the other's own limits on losses, and its probability of a loss."""
    link = {key: getattr(other, key) for key in (*OWN_LOSSES, "links")}
    if all(getattr(plant, key) == value for key, value in link.items()):
        return plant
    return plant.replace(**link)


def without_delay(plant: Plant) -> Plant:
    """Return the loop as if each sample were used at once. Its dead time and its hops stay."""
    return plant.replace(step=plant.sample_time, delay=plant.between_hops)


def lagging(plant: Plant) -> Plant:
    """Return the loop with one more step of delay than its law was made for."""
    return altered(plant, lag=plant.lag + 1)
