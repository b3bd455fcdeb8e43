"""The ways to copy a plant with some of its parts changed."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ncslab.errors import InputError, located
from ncslab.model.changes import changed, has_new_model
from ncslab.model.doubts import questioned
from ncslab.model.dynamics import Sampled
from ncslab.model.matrices import law_matrices
from ncslab.model.names import check_name
from ncslab.model.numbering import require_meant_changes
from ncslab.model.origin import Origin
from ncslab.model.parts import PARTS, Rules, checked_parts, negated_law, require_one_law
from ncslab.model.plant_fields import PlantFields, altered, require_size
from ncslab.model.tracking import require_integral_action


class PlantCopies(PlantFields):
    """The methods of `Plant` that return another plant."""

    @classmethod
    def _built(
        cls, name: str, model: Sampled, origin: Origin, rules: Rules, parts: dict[str, Any]
    ) -> Self:
        """Return the plant with this model, and with the `parts` as a user gives them."""
        plant = object.__new__(cls)
        try:
            vars(plant).update(checked_parts(model, origin, rules, **parts), name=str(name))
            require_size(plant)
        except InputError as error:
            raise InputError(*(f"plant {name!r}: {text}" for text in error.problems)) from None
        return plant

    def replace(self, **changes: Any) -> Self:
        """Return this plant with other values for some of its parts.

        A new `sample_time` samples the continuous model, alternatives and controller again. So
        does a new `step`, unless the loop has a sample time of its own; `sample_time=None` takes
        that away. What is known only in discrete time cannot be sampled again. K, L, the gains of a
        law designed for `track`, and a `delay` in steps are kept. A gain from a file's `lqr`, and a
        delay that a file gave in seconds, are worked out again. Such a delay becomes `dead_time` on
        a slower clock, or where it is no whole number of steps.

        A new A or B is in discrete time, unless `time="continuous"` comes with it. New
        `alternatives` are in the plant's time base. `feedback="negative"` changes the sign of the
        new law, or else of the present one.

        Parameters
        ----------
        **changes
            Any arguments of `Plant`, by name.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ncslab
        >>> level = ncslab.Plant.continuous("level", A=0, B=2, step=0.25)
        >>> level.replace(step=1, delay=2).B
        array([[2.]])
        """
        if changes and changes.keys() <= {"K", "L"}:
            return self._with_gains(changes.get("K", self.K), changes.get("L", self.L))
        unknown = changes.keys() - {"name", "A", "B", "time", "step", "sample_time", *PARTS}
        if unknown:
            raise TypeError(f"replace() got an unexpected keyword argument {min(unknown)!r}")
        name = changes.get("name", self.name)
        check_name(name)
        with located(f"plant {name!r}"):
            new = changed(self, changes)
        plant = self._built(name, new.model, new.origin, new.rules, new.parts)
        with located(f"plant {name!r}"):
            require_meant_changes(plant, changes)
        if self.actual is not None:
            with located(f"plant {name!r}"):
                actual = self.actual.at(plant.sample_time).with_dead_time(plant.dead_time)
            plant = altered(plant, actual=actual)
        return questioned(plant, changes, has_new_model(changes))

    __replace__ = replace

    def _with_fields(self, given: dict[str, Any]) -> Self:
        """Serve `dataclasses.replace`, which passes the unchanged fields as well."""
        changes = {key: X for key, X in given.items() if X is not getattr(self, key, None)}
        new_clock = (self.slots > 1 or self.links) and changes.keys() & {"step", "sample_time"}
        if new_clock or (self.between_hops and "links" in changes):
            changes["delay"] = given["delay"]  # it may have been stated, so it must not shrink
        return self.replace(**changes)

    def _with_gains(self, K: object, L: object) -> Self:
        """The searches change gains often, so nothing else is checked again."""
        with located(f"plant {self.name!r}"):
            require_one_law(self.actuator, K, L, self.controller)
            n, m = self.B.shape
            K, _, L = law_matrices(n, m, K, self.C, L, self.law.has_observer)
            if self.track and K is not None:
                require_integral_action(self.track, m, K, None)
        rules, origin = self.rules, self.origin
        if (rules.lqr or origin.gain) and not np.array_equal(K, self.K):  # type: ignore[arg-type]
            rules, origin = rules._replace(lqr=None), replace(origin, gain="")
        return altered(self, K=K, L=L, rules=rules, origin=origin)

    def with_gain(self, K: ArrayLike | None) -> Self:
        """Return this plant under another gain.

        Parameters
        ----------
        K : array_like or None
            The gain for u = K y. None leaves it to `design`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ncslab
        >>> ncslab.Plant("tank", A=1.05, B=1, time="discrete").with_gain(-0.9).K
        array([[-0.9]])
        """
        return self.replace(K=K)

    def negated(self) -> Self:
        """Return this plant with the other sign of feedback.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ncslab
        >>> ncslab.Plant("tank", A=1.05, B=1, K=0.9, time="discrete").negated().K
        array([[-0.9]])
        """
        return altered(self, **negated_law(self.K, self.controller, self.rules))
