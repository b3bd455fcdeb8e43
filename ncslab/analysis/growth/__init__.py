"""The constrained joint spectral radius of a strongly connected graph of matrices.

`bracket.search` runs the parts: `cycles` raises the lower bound, `shapes` and `closure` lower the
upper one, and `certify` turns the floating-point outcome into a proved automaton.
"""
