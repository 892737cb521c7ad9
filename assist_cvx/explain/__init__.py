"""Which edges and nodes a fitted model uses, as DataFrames that keep the nodes' names.

An edge is one entry of the matrices or tensors. Throughout, ``nodes`` is a name for each node, or
a list of names for each axis; without it, nodes are numbered from 0. Tables call a matrix's axes
``row`` and ``column``, and a tensor's ``axis_0``, ``axis_1`` and so on. Entries that never vary,
such as the diagonal of correlation matrices, have no effect and count as having no weight.

A positive weight raises the response, or the probability of the class ``of_class``. Of two
classes, that is by default the second. Of more, each has its part of the table by default, under
a first index level ``class``.
"""

from assist_cvx.explain.permutation import permutation_test
from assist_cvx.explain.resampling import node_importance, selection_frequency
from assist_cvx.explain.weights import active_nodes, edge_weights, level_weights, top_edges

__all__ = [
    "active_nodes",
    "edge_weights",
    "level_weights",
    "node_importance",
    "permutation_test",
    "selection_frequency",
    "top_edges",
]
