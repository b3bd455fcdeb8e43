"""No conversion carries a pole across the stability boundary unnoticed."""

from fractions import Fraction

import control
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from scipy.linalg import expm

from ncslab import InputError, Plant
from ncslab.errors import InputWarning
from ncslab.model.controller import controller_from
from ncslab.model.realisation import realised
from ncslab.model.roots import poles_of
from ncslab.model.sampling import per_second
from ncslab.proof.arithmetic import has_root_outside

pytestmark = pytest.mark.filterwarnings("error")

SLOW = np.exp(-0.002 * np.arange(1, 5))


def characteristic(A):
    """The exact coefficients in rising order, by the method of Faddeev and LeVerrier."""
    exact = np.vectorize(Fraction, otypes=[object])(A)
    identity = np.eye(len(A), dtype=int).astype(object)
    coefficients, M = [Fraction(1)], 0 * identity
    for k in range(1, len(A) + 1):
        M = exact @ M + coefficients[-1] * identity
        coefficients.append(-np.trace(exact @ M) / k)
    return coefficients[::-1]


def is_unstable(A):
    return has_root_outside(characteristic(A))


def test_sides_are_exact():
    turn = np.array([[0.0, 1], [-1, 0]])
    assert poles_of(turn, continuous=True).unstable.all()
    assert not poles_of(turn - 1e-200 * np.eye(2), continuous=True).unstable.any()
    assert poles_of(turn, continuous=False).unstable.all()
    poles = poles_of(np.diag([-1, 1 - 2.0**-53]), continuous=False)
    assert poles.values[poles.unstable].tolist() == [-1] and len(poles.values) == 2


@pytest.mark.parametrize(
    "A",
    [
        [[1e-18]],
        [[0, 1], [0, 0]],
        [[0, 1], [-7, 0]],
        [[-3, 3], [5, -5]],
        [[-3, 9], [-1, 3]],
        [[0, 0, 1, 0], [0, 0, 0, 1], [-2, 2, -0.5, 0.5], [3, -3, 0.75, -0.75]],
        [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [-1, 0, -2, 0]],
    ],
)
def test_sampling_keeps_a_marginal_plant_from_turning_stable(A):
    for step in np.geomspace(1e-3, 1, 12):
        plant = Plant.continuous("p", A, np.ones(len(A)), step=step)
        assert is_unstable(plant.A)
        assert_allclose(plant.A, expm(np.array(A) * step), rtol=1e-12, atol=1e-14)


def test_a_slow_stable_pole_stays_stable():
    assert not is_unstable(Plant.continuous("p", -1e-18, 1, step=0.01).A)


def test_a_large_undamped_chain_stays_marginal():
    springs = 2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)
    A = np.block([[0 * springs, np.eye(20)], [-springs, 0 * springs]])
    radii = np.abs(np.linalg.eigvals(Plant.continuous("p", A, np.ones(40), step=0.1).A))
    assert 1 < radii.min() <= radii.max() < 1 + 1e-12


def test_a_slow_instability_in_a_poor_basis_is_kept_or_refused():
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(20):
        # Whole numbers and powers of 2 keep the product exact, so the pole is exactly 2⁻²⁰.
        lower, upper = np.tril(rng.integers(-9, 9, (3, 3)), -1), np.diag([2.0**-20, -0.125, -0.25])
        upper += np.triu(np.full((3, 3), 256.0), 1)
        basis = np.eye(3) + lower
        A = basis @ upper @ np.linalg.inv(basis).round()
        try:
            outcomes.append(is_unstable(Plant.continuous("p", A, np.ones(3), step=0.01).A))
        except InputError as error:
            assert "modal form" in str(error)
            outcomes.append("refused")
    assert set(outcomes) == {True, "refused"}


def test_a_change_of_unit_keeps_an_integrator():
    rng = np.random.default_rng(1)
    for _ in range(20):
        flows = rng.integers(1, 50, (3, 3)) * (1.0 - np.eye(3))
        A = flows - np.diag(flows.sum(axis=0))
        converted, _ = per_second(A, np.ones((3, 1)), 60.0)
        assert characteristic(converted)[0] <= 0  # so there is a real pole at 0 or beyond
        assert_allclose(converted, A / 60, rtol=1e-13)


@pytest.mark.parametrize("zpk", [control.zpk, scipy.signal.ZerosPolesGain])
@pytest.mark.parametrize("poles", [[1.000001, *SLOW], [1.0001, 0.9999, 0.9998, 0.9997]])
def test_crowded_poles_are_refused(zpk, poles):
    model = zpk([], poles, 1, dt=0.01)
    with pytest.raises(InputError, match="give it in state space"):
        Plant.from_statespace(model)
    with pytest.raises(InputError, match="give it in state space"):
        Plant("p", 0.5, 1, controller=model, feedback="negative")


def test_an_integrator_survives_typing_and_division():
    for k in range(2, 40):
        for den in ([k, -k - 1, 1], [1, -(100 + k) / 100, k / 100]):
            A = realised([1], den, continuous=False)[0]
            assert is_unstable(A)
            assert_allclose(-A[-1, ::-1], np.divide(den[1:], den[0]), rtol=1e-12)


@pytest.mark.parametrize("den", [[1, 1, 0], [1, 3, 2, 0, 0], [1, 0, 0, 0], [1, 0.3, 4, 1.2]])
@pytest.mark.parametrize("step", [0.1, 0.01, 0.001])
@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_ordinary_sampled_transfer_functions_are_read(den, step):
    model = control.tf(1, den).sample(step)
    A = Plant.from_statespace(model).A
    assert is_unstable(A)
    assert_allclose(-A[-1, ::-1], model.den[0][0][1:], rtol=1e-12)


@pytest.mark.parametrize("poles", [[0, -1, -5, -20, -50], [0, -0.1, 5.6, -5.6], [0, 0, 0, 0]])
def test_poles_that_stand_apart_are_read_at_a_short_step(poles):
    z = np.exp(0.001 * np.array(poles))
    for model in (scipy.signal.ZerosPolesGain([], z, 1, dt=0.001), control.zpk([], z, 1, dt=0.001)):
        A = Plant.from_statespace(model).A
        found = poles_of(A, continuous=False)
        assert_allclose(np.sort(found.values), np.unique(z), atol=1e-5)
        assert found.unstable.sum() == (np.unique(z) >= 1).sum()


@pytest.mark.parametrize("method", ["tustin", "zoh", "backward", "forward"])
def test_a_controllers_integrator_stays_one(method):
    coupled = {"A": [[-3, 3], [5, -5]], "B": [1, 0], "C": [1, 1]}
    for given in ({"num": [1, 2], "den": [3, 7, 0]}, {"ki": 1, "kd": 1, "filter": 0.3}, coupled):
        for step in np.geomspace(1e-3, 0.1, 8):
            settings = {"time": "continuous", "discretisation": method}
            assert is_unstable(controller_from(given | settings, 1, 1, step).A)


@pytest.mark.parametrize(
    ("den", "method", "message"),
    [
        ([0.004, 1], "forward", r"stable pole s = -250 unstable, with \|z\| = 1\.5,"),
        ([0.005, 1], "forward", "stable pole s = -200 marginal"),
        ([1, 0, 100], "backward", "marginal pole s = 0 ± 10j stable"),
        ([1, -300], "backward", "unstable pole s = 300 stable"),
    ],
)
def test_differences_that_change_a_poles_side_earn_a_warning(den, method, message):
    """A further integrator and a slow pole must stay where the method puts them."""
    for more in ([1], [1, 0.7, 0]):
        full = np.polymul(den, more).tolist()
        given = {"num": 1, "den": full, "time": "continuous", "discretisation": method}
        loop = {"controller": given, "feedback": "negative", "actuator": "hold"}
        with pytest.warns(InputWarning, match=f"{message}.*use tustin or zoh") as caught:
            plant = Plant.continuous("p", -1, 1, step=0.01, **loop)
        assert len(caught) == 1
        s = 0.01 * np.roots(full)
        z = 1 + s if method == "forward" else 1 / (1 - s)
        assert_allclose(np.poly(plant.controller.A), np.poly(z), atol=1e-9)
        assert is_unstable(plant.controller.A) == (np.abs(z).max() > 1 - 1e-12)


def test_a_longer_step_can_change_a_poles_side(plant_from):
    given = {"kp": 1, "kd": 0.001, "filter": 0.02, "discretisation": "forward"}
    plant = Plant.continuous("p", -1, 1, step=0.01, controller=given, feedback="negative")
    with pytest.warns(InputWarning, match="stable pole s = -50 unstable"):
        assert_allclose(plant.replace(step=0.1).controller.A, -4)
    entry = f"time: continuous, A: -1, B: 1, feedback: negative, controller: {given}"
    with (
        pytest.warns(InputWarning, match="stable pole s = -50 unstable"),
        pytest.raises(InputError, match="does not stabilise"),
    ):
        plant_from(entry, step=0.1)
