"""The source paper under its own names, with its stability inequality repaired.

A. Dasgupta, *Stabilizing scheduling logic for networked control systems under limited capacity
and lossy communication networks*, arXiv:2502.03859, 2025. Plants are counted from 0 here.
"""

from ncslab.paper.conditions import corollary_1, corollary_2, proposition_1, proposition_2
from ncslab.paper.cycles import algorithm_1, candidate_cycles, t_factors
from ncslab.paper.graph import (
    Cycle,
    Scalars,
    edge_weights,
    vertex_label,
    vertex_weights,
    vertices,
    z_as_published,
    z_repaired,
)
from ncslab.paper.partition import find_partition, merge, part_cycles

__all__ = [
    "Cycle",
    "Scalars",
    "algorithm_1",
    "candidate_cycles",
    "corollary_1",
    "corollary_2",
    "edge_weights",
    "find_partition",
    "merge",
    "part_cycles",
    "proposition_1",
    "proposition_2",
    "t_factors",
    "vertex_label",
    "vertex_weights",
    "vertices",
    "z_as_published",
    "z_repaired",
]
