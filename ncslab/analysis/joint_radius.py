"""`growth_bounds`: the joint spectral radius of any matrices on any graph."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from flint import arb_mat, fmpq_mat
from numpy.typing import ArrayLike

from ncslab.analysis.growth.bracket import search, search_seconds
from ncslab.analysis.growth.certify import best_proved, proved_growth
from ncslab.analysis.growth.covers import FloatGraph
from ncslab.errors import InputError, number_between, shown, whole_number
from ncslab.model.matrices import real_array
from ncslab.model.result import Growth
from ncslab.numerics.arrays import Array
from ncslab.proof.arithmetic import balls, exact, exp_up, log_norm
from ncslab.proof.graph import Edge, Graph
from ncslab.proof.patterns import ordered_product
from ncslab.proof.radius import Radius
from ncslab.runtime import largest
from ncslab.runtime.budget import Budget, OutOfWork
from ncslab.runtime.threads import one_thread


@one_thread()
def growth_bounds(
    matrices: Iterable[ArrayLike],
    edges: Iterable[Sequence[int]] | None = None,
    tolerance: float = 1e-3,
    *,
    time_limit: float = 8.0,
) -> Growth:
    """Bracket the largest growth per step of products of matrices along the paths of a graph.

    Parameters
    ----------
    matrices : iterable of array_like
        Square matrices of one size. The bounds are proved for their entries as 64-bit floats.
    edges : iterable of (int, int, int), optional
        Each is `(from_node, to_node, matrix_index)`, counted from 0. Edges that form no cycle have
        growth 0. By default any product is allowed, which gives the joint spectral radius.
    tolerance : float
        The search ends once `upper ≤ lower * (1 + tolerance)`, or when it stops making headway.
    time_limit : float
        The seconds of work after which it ends in any case.

    Returns
    -------
    Growth
        `lower` and `upper` are both proved, wherever the search ended. `budget_exhausted` says
        whether the time limit ended it.

    Examples
    --------
    For these two matrices the answer is the golden ratio.

    >>> import ncslab
    >>> bounds = ncslab.growth_bounds([[[1, 1], [0, 1]], [[1, 0], [1, 1]]])
    >>> round(bounds.lower, 5), round(bounds.upper, 5)
    (1.61803, 1.61803)
    """
    family = _family(matrices)
    tolerance = number_between(tolerance, "tolerance", 0, math.inf)
    budget = Budget(number_between(time_limit, "time_limit", 0, math.inf))
    components = _components(_edge_table(edges, len(family)))
    rationals = [exact(matrix) for matrix in family]
    lower, uppers = 0.0, [math.inf] * len(components)

    def narrow(index: int, part: Budget) -> None:
        nonlocal lower
        with balls():
            found = _bracket(rationals, components[index], lower, tolerance, part)
        lower, uppers[index] = max(lower, found.lower), min(uppers[index], found.upper)

    allowances = dict.fromkeys(range(len(components)), search_seconds(len(family[0])))
    with suppress(OutOfWork):
        for index, part in budget.rounds(
            allowances, lambda k: uppers[k] <= lower * (1 + tolerance)
        ):
            narrow(index, part)
    for index in np.flatnonzero(np.isinf(uppers)).tolist():  # the limit came before their turn
        narrow(index, budget.part(0))
    return Growth(lower, max(uppers, default=0.0), budget.exhausted)


def _bracket(
    rationals: list[fmpq_mat],
    edges: list[list[Edge]],
    known: float,
    tolerance: float,
    budget: Budget,
) -> Growth:
    """Bracket one strongly connected graph, no further than matters beside the growth `known`."""
    if _vanishes(rationals, edges):
        return Growth(0.0, 0.0)
    graph = Graph([arb_mat(matrix) for matrix in rationals], edges, opening=[0] * len(edges))
    floats = FloatGraph(graph)
    floor = math.log(known) if known else -math.inf
    cycle, covers = search(floats, lambda low: max(low, floor) + math.log1p(tolerance / 2), budget)

    walk = np.array(cycle.edges)
    assert (floats.target[walk] == floats.source[np.roll(walk, -1)]).all()

    def product(convert: Any) -> Any:
        return ordered_product([convert(rationals[k]) for k in floats.matrix[cycle.edges]])

    automaton = best_proved(graph, covers)
    rate = automaton.log_rate if automaton else max(map(log_norm, graph.matrices))
    lower = proved_growth(Radius(product, floats.n), len(cycle.edges), cycle.rate)
    return Growth(lower, exp_up(rate))


def _vanishes(rationals: list[fmpq_mat], edges: list[list[Edge]]) -> bool:
    """Decide, for a small graph, whether every long product is exactly 0.

    No relative tolerance can be met in that case. The span of all images of length k shrinks as k
    grows, and once it stands still it does so for ever.
    """
    n = rationals[0].nrows()
    if sum(map(len, edges)) * len(edges) * n**3 > 1e6:
        return False
    spans = [exact(np.eye(n)).tolist() for _ in edges]
    while any(spans):
        rows: list[list[Any]] = [[] for _ in edges]
        for span, leaving in zip(spans, edges, strict=True):
            for edge in leaving if span else ():
                rows[edge.target] += (fmpq_mat(span) * rationals[edge.matrix].transpose()).tolist()
        reduced = [fmpq_mat(vectors).rref() for vectors in rows]
        if [rank for _, rank in reduced] == [len(span) for span in spans]:
            return False
        spans = [basis.tolist()[:rank] for basis, rank in reduced]
    return True


def _family(matrices: Iterable[ArrayLike]) -> list[Array]:
    if not isinstance(matrices, Iterable) or isinstance(matrices, str):
        raise InputError(f"matrices: must be a list of square matrices, not {shown(matrices)}")
    family = [
        np.atleast_2d(real_array(matrix, f"matrices[{k}]", most=1e305))
        for k, matrix in enumerate(matrices)
    ]
    if not family:
        raise InputError("matrices: give at least one")
    n = len(family[0])
    for k, matrix in enumerate(family):
        if matrix.shape != (n, n) or n > 2 * largest.ORDER:
            raise InputError(
                f"matrices[{k}]: is {matrix.shape[0]}×{matrix.shape[1]}; all must be square, of "
                f"one size, and at most {2 * largest.ORDER} across"
            )
    return family


def _edge_table(edges: Iterable[Sequence[int]] | None, count: int) -> list[tuple[int, int, int]]:
    if edges is not None and not isinstance(edges, Iterable):
        raise InputError(f"edges: must be a list of triples, not {shown(edges)}")
    table = []
    for k, edge in enumerate(() if edges is None else edges):
        if not isinstance(edge, Sequence | np.ndarray) or len(edge) != 3:
            raise InputError(f"edges[{k}]: must be (from_node, to_node, matrix_index)")
        if k >= largest.GRAPH_EDGES:
            raise InputError(f"edges: the limit is {largest.GRAPH_EDGES:,}")
        tail, head = (whole_number(node, f"edges[{k}]: node", 0, 2**62) for node in edge[:2])
        table.append((tail, head, whole_number(edge[2], f"edges[{k}]: matrix", 0, count - 1)))
    return sorted(set(table)) or [(0, 0, k) for k in range(count)]


def _components(table: list[tuple[int, int, int]]) -> list[list[list[Edge]]]:
    """Return the strongly connected parts that hold a cycle; the fastest sets the growth."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    nodes, ends = np.unique(np.array(table)[:, :2], return_inverse=True)
    links = coo_array((np.ones(len(table)), ends.T), shape=(len(nodes), len(nodes)))
    label = connected_components(links, connection="strong")[1]
    parts: dict[int, dict[int, list[tuple[int, int]]]] = {}
    for (tail, head), (_, _, matrix) in zip(ends.tolist(), table, strict=True):
        if label[tail] == label[head]:
            parts.setdefault(label[tail], {}).setdefault(tail, []).append((head, matrix))
    components = []
    for part in parts.values():
        number = {node: index for index, node in enumerate(part)}
        components.append([[Edge(number[h], m, 1) for h, m in out] for out in part.values()])
    return components
