"""The loops that an analysis or a design derives from a plant."""

from ncslab.model.parts import OWN_LOSSES
from ncslab.model.plant import Plant, altered
from ncslab.model.tracking import integral_law
from ncslab.numerics.arrays import Array


def under_gain(plant: Plant, gain: Array, name: str = "") -> Plant:
    """Return the plant with this value of the gain at which it is cut, or of the one named."""
    if plant.has_integral_law:
        return altered(plant, controller=integral_law(plant.integrand, gain, plant.sample_time))
    return plant.replace(**{name or plant.cut: gain})


def under_law_of(plant: Plant, designed: Plant) -> Plant:
    """Return the plant with the gains that were designed for an equal one."""
    if plant.has_integral_law:
        return altered(plant, controller=designed.controller)
    return plant.replace(K=designed.K, L=designed.L)


def has_gains(plant: Plant) -> bool:
    """Whether it has any gain that a design could replace."""
    return plant.K is not None or plant.cut_gain is not None


def without_gains(plant: Plant) -> Plant:
    """Drop K and L, or the gain of a law with integral action. A user's own controller stays."""
    if plant.has_integral_law:
        return plant.replace(controller=None)
    return plant.replace(K=None, L=None)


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
