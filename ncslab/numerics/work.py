"""The rules by which work is counted: the microseconds that each kind takes an ordinary core.

A routine says what it did, and only this module says what that costs. Rates that are too low let a
search overrun its time limit, and rates that are too high end it early. `benchmarks/budget.py`
holds them against the clock. A `stack` is an array whose last two axes are matrices.
"""

from ncslab.numerics.arrays import Array
from ncslab.runtime.budget import spend

_CALL = 2.5  # of one NumPy function on a small array
_LAPACK_CALL = 20.0
_BLOCKED = 60  # the order past which FLINT's time for a product grows only with the entries


def python_steps(count: float) -> None:
    """Count steps of a loop in plain Python, each of a few lines."""
    spend(count)


def edge_visits(count: int) -> None:
    """Count visits to the edges of a graph, each an addition and a comparison in plain Python."""
    spend(2 + 0.12 * count)


def array_operations(count: float, entries: float = 0) -> None:
    """Count NumPy calls that each pass once over so many entries."""
    spend(count * (_CALL + 0.002 * entries))


def products(stack: Array, count: float = 1) -> None:
    """Count multiplications of each matrix of the stack by a square one."""
    spend(count * (_CALL + stack.size * (0.003 + 1e-4 * stack.shape[-1])))


def factorisations(stack: Array) -> None:
    """Count a QR, LU or Cholesky factorisation of each matrix."""
    spend(_LAPACK_CALL + stack.size * (0.02 + 1e-4 * stack.shape[-1]))


def symmetric_eigenvalues(stack: Array, vectors: bool = False) -> None:
    """Count the eigenvalues of each symmetric matrix, with or without their vectors."""
    matrices = stack.size / max(stack.shape[-1], 1) ** 2
    spend(_LAPACK_CALL + 1.5 * matrices + stack.size * (0.14 if vectors else 0.07))


def eigenvalues(stack: Array, count: float = 1) -> None:
    """Count the eigenvalues, or the Schur form, of each general matrix."""
    spend(count * (_LAPACK_CALL + stack.size * (0.23 + 1e-3 * stack.shape[-1])))


def semidefinite_program(order: int) -> None:
    """Count one solve through cvxpy for a symmetric matrix of this order."""
    spend(7000 + 100 * order**2 + 2 * order**4)


def exact_entries(count: int) -> None:
    """Count balls or rationals that Python makes or reads one by one."""
    spend(6 + 1.3 * count)


def exact_products(order: int, count: float = 1) -> None:
    """Count products of square matrices of balls or rationals."""
    spend(count * exact_product_seconds(order) * 1e6)


def exact_product_seconds(order: int) -> float:
    """The work of one such product, for a search that must leave room for its proof."""
    return 5e-6 + 4.5e-8 * order**2 * min(order, _BLOCKED)


def exact_polynomial(order: int, bits: int) -> None:
    """Count the characteristic polynomial of a matrix whose entries have so many bits."""
    spend(exact_polynomial_seconds(order, bits) * 1e6)


def exact_polynomial_seconds(order: int, bits: int) -> float:
    """The work of one such polynomial, for a proof that must know whether to try it."""
    return 2e-5 + 5.5e-8 * order**4 * float((bits / 768) ** 1.3)


def newton_seconds(order: int, inclusions: int, ellipsoids: int, width: int) -> float:
    """The work of one step of `least_ellipsoids`, whose equations have a band of `width` blocks."""
    unknowns = order * (order + 1) // 2
    blocks = inclusions * (25 + 0.6 * order**2 + 0.015 * unknowns**2)
    band = ellipsoids * width * unknowns**2 * (0.004 + 4e-5 * width * unknowns)
    return 1e-6 * (400 + blocks + band)


def spend_seconds(seconds: float) -> None:
    """Count work that one of the estimates above has priced."""
    spend(seconds * 1e6)


def sparse_factorisation(order: int, entries: int) -> None:
    """Count an LU factorisation whose factors fill up to so many entries."""
    spend(entries**2 / order / 16_000)
