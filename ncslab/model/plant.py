"""One control loop."""

from dataclasses import InitVar, dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from ncslab.errors import InputError, located, shown
from ncslab.model.clock import seconds, slots_per_sample
from ncslab.model.doubts import questioned
from ncslab.model.dynamics import model_from
from ncslab.model.loop import step_of
from ncslab.model.names import check_name
from ncslab.model.numbering import require_meant_numbers
from ncslab.model.origin import ASSUMED, STATED
from ncslab.model.parts import Rules
from ncslab.model.plant_copies import PlantCopies
from ncslab.model.plant_fields import altered
from ncslab.model.sampling import is_model
from ncslab.model.statespace import arguments_from, origin_of
from ncslab.numerics.arrays import Array

__all__ = ["Plant", "altered", "built"]
# `dataclasses.replace` passes a plant's fields to the constructor. One of them is the plant itself,
# so that the constructor can leave the work to `Plant.replace`, which samples the model again.
_ITSELF = property(lambda plant: plant)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant(PlantCopies):
    """The discrete-time plant x(t+1) = A x(t) + B u(t), under the feedback u = K y.

    The controller sees y(t) = C x(t − `delay`). A number or a flat list is taken for a matrix
    where only one shape fits. `docs/loops.md` has the equations of each kind of loop.

    Parameters
    ----------
    name : str
        The name by which schedules and results refer to the plant.
    A, B : array_like
        The model: A is n×n, and B is n×m.
    K : array_like, optional
        The m×p gain. Without a gain or a controller, `design` finds one.
    actuator : {"zero", "hold", "predict"}
        What happens when no packet arrives. `"zero"` takes 0 for it, and `"hold"` the last packet.
        `"predict"` runs the model, with the m×n gain K on its prediction.
    step : float, optional
        The length of the network's step, or slot, in seconds, where it is known.
    sample_time : float, optional
        The seconds from one step of this loop to its next, a whole multiple of `step`. The default
        is `step`, or the sample time of a discrete `controller`.
    time : {"discrete", "continuous"}, optional
        Continuous matrices are sampled, as by `Plant.continuous`. If this is left out, they are
        taken as discrete, with a warning if they look continuous.
    C : array_like, optional
        The p×n output matrix. By default the whole state is measured.
    delay : int, optional
        The loop's own steps from a measurement to its use. The default is the least that is
        possible: 1 if `sample_time` is longer than `step`, and 1 more with `links` both ways.
    dead_time : float
        The seconds that an input takes to reach the state, in the plant itself. For a discrete
        model it must be a whole number of samples.
    site : {"sensor", "remote", "actuator"}
        Where the controller runs.
    controller : model or mapping, optional
        In place of K: a model of python-control or SciPy, or a mapping with the keys of a system
        file, such as `{"kp": 2, "ki": 1}`.
    L : array_like, optional
        The n×p observer gain of a `"predict"` actuator.
    feedback : {"positive", "negative"}, optional
        With `"negative"`, the law that is given is for u = −K y.
    cost, noise, limits : mapping, optional
        As in a system file, with the keys `Q`, `R`; `process`, `sensor`; and `start`, `input`,
        `state`, `output`. See `docs/performance.md`.
    track : list of int, optional
        The outputs, numbered from 1, on which a designed law has integral action.
    disturbance : mapping, optional
        A lasting load w, as `{"E": E, "bound": 0.2}`. E is in the plant's time, and defaults to B.
    links : list, optional
        In place of `site`: what each link carries, as `{"name": "up", "outputs": [1]}` or
        `{"name": "down", "inputs": "all"}`, with any limits on its losses. See `docs/links.md`.
    alternatives : list, optional
        Other models that the same law must serve, each as `{"A": A, "B": B}` in the plant's time,
        or as a model.
    max_losses, loss_windows, loss_probability : optional
        As for `System`, but for this plant's own link. The limits count its own packets in the
        order sent, and take the place of all the channel's limits.

    Attributes
    ----------
    A, B, C, K, L : ndarray or None
        Always in discrete time, and for positive feedback. The plant also keeps what was given in
        continuous time, so that `replace(step=...)` can sample it again.
    slots : int
        The network's steps in one `sample_time`.
    origin : Origin
        How the plant was understood.

    Examples
    --------
    >>> import ncslab
    >>> tank = ncslab.Plant("tank", A=1.05, B=1, K=0.9, feedback="negative", time="discrete")
    >>> tank.K
    array([[-0.9]])
    """

    _original: InitVar[Any] = _ITSELF

    def __init__(
        self,
        name: str,
        A: ArrayLike,
        B: ArrayLike,
        K: ArrayLike | None = None,
        actuator: str = "zero",
        *,
        step: float | None = None,
        sample_time: float | None = None,
        time: str | None = None,
        C: ArrayLike | None = None,
        delay: int | None = None,
        dead_time: float = 0.0,
        site: str = "sensor",
        controller: Any = None,
        L: ArrayLike | None = None,
        feedback: str | None = None,
        cost: Any = None,
        noise: Any = None,
        limits: Any = None,
        alternatives: Any = None,
        max_losses: int | None = None,
        loss_windows: Any = (),
        loss_probability: float | None = None,
        disturbance: Any = None,
        links: Any = None,
        track: Any = None,
        _original: "Plant | None" = None,
    ) -> None:
        parts = {"K": K, "actuator": actuator, "C": C, "delay": delay, "site": site, "L": L}
        parts |= {"controller": controller, "feedback": feedback, "cost": cost, "noise": noise}
        parts |= {"limits": limits, "alternatives": alternatives, "dead_time": dead_time}
        parts |= {"max_losses": max_losses, "loss_windows": loss_windows, "track": track}
        parts |= {"loss_probability": loss_probability, "disturbance": disturbance, "links": links}
        if _original is not None:
            given = parts | {"name": name, "A": A, "B": B, "step": step, "time": time}
            given["sample_time"] = sample_time
            vars(self).update(vars(_original._with_fields(given)))
            return
        check_name(name)
        with located(f"plant {name!r}"):
            step, own = seconds(step, "step"), seconds(sample_time, "sample_time")
            slots_per_sample(own, step)  # before the model is sampled in vain
            model = model_from(A, B, time, own or step)
        rules = Rules(own_clock=own is not None, stated_delay=delay is not None)
        origin = ASSUMED if time is None else STATED
        plant = built(name, model, origin, rules, parts | {"step": step})
        vars(self).update(vars(questioned(plant, parts, new_model=True)))

    @classmethod
    def continuous(
        cls,
        name: str,
        A: ArrayLike,
        B: ArrayLike,
        K: ArrayLike | None = None,
        actuator: str = "zero",
        *,
        step: float | None = None,
        **loop: Any,
    ) -> "Plant":
        """Sample dx/dt = A x + B u with a zero-order hold, every `sample_time` or `step` seconds.

        Parameters
        ----------
        name, K, actuator
            As for `Plant`. K is kept as it is.
        A, B : array_like
            The continuous-time model.
        step : float
            The network's step in seconds. It is the sample time, unless there is a `sample_time`.
        **loop
            The other keywords of `Plant`, such as `C`, `delay` and `cost`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ncslab
        >>> ncslab.Plant.continuous("level", A=0, B=2, step=0.25).B
        array([[0.5]])
        """
        plant = cls(name, A, B, K, actuator, step=step, time="continuous", **loop)
        return altered(plant, origin=replace(plant.origin, basis="as Plant.continuous says"))

    @classmethod
    def from_statespace(
        cls,
        model: Any,
        K: ArrayLike | None = None,
        *,
        feedback: str | None = None,
        step: float | None = None,
        name: str | None = None,
        actuator: str = "zero",
        C: ArrayLike | None = None,
        controller: Any = None,
        **loop: Any,
    ) -> "Plant":
        """Make a plant from a model of python-control or SciPy.

        A transfer function or zero-pole-gain model with one input and one output is realised in
        the observability canonical form, whose first state is the output. It takes no matrix that
        refers to that state.

        Parameters
        ----------
        model : StateSpace, TransferFunction or ZerosPolesGain
            It gives A, B and, if it is discrete, the sample time.
        K, actuator, controller
            As for `Plant`.
        feedback : {"positive", "negative"}, optional
            Required with a gain or a controller: whether it is for u = Ky, or for u = −Ky as
            `control.dlqr` and `control.feedback` have it.
        step : float, optional
            The network's step in seconds. A continuous model is sampled at it, unless there is a
            `sample_time`. A discrete model's `dt` must be a whole multiple of it.
        name : str, optional
            By default, the model's own name.
        C : array_like or "model", optional
            With `"model"`, or with a `controller` and no C, the model's own outputs are measured.
            Otherwise the default is the whole state.
        **loop
            The other keywords of `Plant`, such as `delay`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ncslab, scipy.signal
        >>> model = scipy.signal.StateSpace(2, 1, 1, 0)
        >>> ncslab.Plant.from_statespace(model, 20, feedback="negative", step=0.02, name="heater")
        <Plant 'heater': n = 1, m = 1, actuator zero>
        """
        if not is_model(model):
            raise InputError("model: must be a model such as control.ss or control.tf returns")
        name = getattr(model, "name", "plant") if name is None else name
        loop |= {"K": K, "C": C, "controller": controller, "feedback": feedback}
        loop |= {"actuator": actuator, "step": step}
        with located(f"plant {shown(name)}"):
            loop |= arguments_from(model, loop)
        plant = cls(name, **loop)
        origin = origin_of(model, plant.model.continuous is not None)
        plant = altered(plant, origin=replace(plant.origin, **origin))
        with located(f"plant {shown(name)}"):
            require_meant_numbers(plant, "C='model'", f"C=np.eye({plant.order})")
        return plant

    def step_matrices(self) -> tuple[Array, ...]:
        """Return the loop's matrices, which act on x and on all that the loop stores.

        For state feedback these are A and A + BK, or, on the state (x, u) of a holding actuator,
        [A B; 0 I] and [A+BK 0; K 0].

        Returns
        -------
        tuple of ndarray
            The step without a delivery, and the step with one. With k `links` there are 2^k, and
            bit j of a matrix's index says whether link j delivers.

        Examples
        --------
        >>> import ncslab
        >>> ncslab.Plant("tank", A=1.25, B=1, K=-1, time="discrete").step_matrices()
        (array([[1.25]]), array([[0.25]]))
        """
        if not self.has_law:
            raise InputError(f"plant {self.name!r}: K: there is no gain yet; run design first")
        return tuple(step_of([self], outcome).state[0] for outcome in self.outcomes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and (self.name, self.key) == (other.name, other.key)

    def __hash__(self) -> int:
        return hash((self.name, self.key))


built = Plant._built
