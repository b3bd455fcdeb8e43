"""One control loop."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ncslab import limits
from ncslab.errors import InputError, located, number_between, one_of, shown
from ncslab.model.sampling import is_statespace, sample, timebase

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
ACTUATORS = ("zero", "hold")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """The discrete-time plant x(t+1) = A x(t) + B u(t) under the feedback u = K x.

    A is n×n, B is n×m and K is m×n. A number or a flat list is taken where only one shape fits.
    `K=None` leaves the gain to `design`. When no packet arrives, a `"zero"` actuator applies
    u = 0 and a `"hold"` actuator applies its last input again. `step` is the sample time in
    seconds, where it is known; a `System` refuses one that is not its own.
    """

    name: str
    A: Array
    B: Array
    K: Array | None
    actuator: str
    step: float | None

    def __init__(
        self,
        name: str,
        A: ArrayLike,
        B: ArrayLike,
        K: ArrayLike | None = None,
        actuator: str = "zero",
        *,
        step: float | None = None,
    ) -> None:
        check_name(name)
        try:
            A, B, K = loop_matrices(A, B, K)
            actuator = one_of(actuator, "actuator", ACTUATORS)
            step = None if step is None else number_between(step, "step", 0, math.inf)
        except InputError as error:
            raise InputError(*(f"plant {name!r}: {text}" for text in error.problems)) from None
        vars(self).update(name=str(name), A=A, B=B, K=K, actuator=actuator, step=step)

    @classmethod
    def continuous(
        cls,
        name: str,
        A: ArrayLike,
        B: ArrayLike,
        K: ArrayLike | None = None,
        actuator: str = "zero",
        *,
        step: float,
    ) -> "Plant":
        """Sample dx/dt = A x + B u every `step` seconds with a zero-order hold. K is kept."""
        model = cls(name, A, B, K, actuator)
        with located(f"plant {name!r}"):
            A, B = sample(model.A, model.B, number_between(step, "step", 0, math.inf))
        return cls(name, A, B, K, actuator, step=step)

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
    ) -> "Plant":
        """Take A, B and `dt` from a `StateSpace` of python-control or SciPy.

        A continuous model is sampled at `step`. With a gain, `feedback` must say whether it is
        for u = Kx (`"positive"`) or for u = −Kx (`"negative"`, as `control.dlqr` returns it).
        """
        if not is_statespace(model):
            raise InputError("model: must be a StateSpace, such as control.ss(...) returns")
        name = getattr(model, "name", "plant") if name is None else name
        with located(f"plant {shown(name)}"):
            if K is not None:
                K = gain_sign(feedback) * real_array(K, "K")
            continuous, step = timebase(model, step)
        if continuous and step is not None:
            return cls.continuous(name, model.A, model.B, K, actuator, step=step)
        return cls(name, model.A, model.B, K, actuator, step=step)

    @property
    def order(self) -> int:
        """The number of states, n."""
        return len(self.A)

    @property
    def size(self) -> int:
        """The size of the step matrices: n, or n + m with a holding actuator."""
        return self.order + (self.B.shape[1] if self.actuator == "hold" else 0)

    @property
    def gain(self) -> Array:
        """K, for callers that cannot do without one."""
        if self.K is None:
            raise InputError(f"plant {self.name!r}: K: there is no gain yet; run design first")
        return self.K

    def step_matrices(self) -> tuple[Array, Array]:
        """Return the step without a delivery and the step with one.

        These are A and A + BK, or, on the state (x, u) of a holding actuator,
        [A B; 0 I] and [A+BK 0; K 0].
        """
        closed = self.A + self.B @ self.gain
        if self.actuator == "zero":
            return self.A, closed
        n, m = self.B.shape
        return (
            np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]]),
            np.block([[closed, np.zeros((n, m))], [self.gain, np.zeros((m, m))]]),
        )

    def with_gain(self, K: ArrayLike | None) -> "Plant":
        """Return this plant under another gain."""
        return Plant(self.name, self.A, self.B, K, self.actuator, step=self.step)

    def _key(self) -> tuple[Any, ...]:
        gain = None if self.K is None else self.K.tobytes()
        return self.name, self.actuator, self.A.tobytes(), self.B.tobytes(), gain

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        n, m = self.B.shape
        return f"<Plant {self.name!r}: n = {n}, m = {m}, actuator {self.actuator}>"


def gain_sign(feedback: object) -> float:
    """Return the factor that turns a gain with this `feedback` into one for u = Kx."""
    if feedback is None:
        raise InputError(
            "feedback: say 'negative' if K is for u = −Kx, as python-control and MATLAB give it, "
            "or 'positive' if it is for u = Kx"
        )
    return 1.0 if one_of(feedback, "feedback", ("positive", "negative")) == "positive" else -1.0


def check_name(name: object) -> None:
    """Refuse what cannot serve as a plant's name in files, tables and figures."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"name: a plant's name must be text, such as 'p1', not {shown(name)}")
    if len(name) > limits.NAME or _UNPRINTABLE.search(name):
        raise InputError(
            f"name: {shown(name)} must be one line of at most {limits.NAME} printable characters"
        )


def real_array(value: object, field: str, largest: float = limits.ENTRY) -> Array:
    """Copy `value` into a read-only array of finite floats with at most two axes."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "fiuO":
            raise TypeError
        array = raw.astype(float)
    except ValueError:
        raise InputError(f"{field}: must hold numbers, in rows of equal length") from None
    except (TypeError, OverflowError):
        raise InputError(f"{field}: must hold real numbers, not {shown(value)}") from None
    if array.ndim > 2 or array.size == 0:
        raise InputError(f"{field}: must be a matrix, such as [[0, 1], [-2, 3]]")
    if not np.abs(array).max() <= largest:
        row, column = np.argwhere(~(np.abs(np.atleast_2d(array)) <= largest))[0]
        entry = np.atleast_2d(array)[row, column]
        raise InputError(
            f"{field}: row {row + 1}, column {column + 1} is {'NaN' if np.isnan(entry) else entry}"
            f"; every entry must be a finite number of size at most {largest:.3g}"
        )
    array.flags.writeable = False
    return array


def loop_matrices(A: object, B: object, K: object) -> tuple[Array, Array, Array | None]:
    """Return A, B and K as matrices whose shapes fit each other."""
    a = real_array(A, "A")
    if a.size == 1:
        a = a.reshape(1, 1)
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise InputError(f"A: must be square, written row by row, but is {_shape(a)}")
    n = len(a)
    b = real_array(B, "B")
    if b.ndim < 2 and (n == 1 or b.size == n):
        b = b.reshape(n, -1)
    if b.ndim != 2 or len(b) != n:
        hint = "; it may be transposed" if b.ndim == 2 and b.shape[1] == n else ""
        raise InputError(f"B: must be {n}×m (a row for each state), but is {_shape(b)}{hint}")
    m = b.shape[1]
    if max(n, m) > limits.ORDER:
        raise InputError(
            f"B: {n} states and {m} inputs pass the limit of {limits.ORDER}; reduce the model"
        )
    if K is None:
        return a, b, None
    k = real_array(K, "K")
    if k.ndim < 2 and min(n, m) == 1 and k.size == n * m:
        k = k.reshape(m, n)
    if k.shape != (m, n):
        hint = "; it may be transposed" if k.shape == (n, m) else ""
        raise InputError(f"K: must be {m}×{n} (inputs × states), but is {_shape(k)}{hint}")
    return a, b, k


def _shape(array: Array) -> str:
    if array.ndim == 2:
        return f"{array.shape[0]}×{array.shape[1]}"
    return f"a flat list of {array.size}" if array.ndim else "a single number"
