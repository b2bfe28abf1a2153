"""Minimal cost-complexity pruning of a fitted tree, for any `ccp_alpha`."""

from typing import Any

import numpy as np

from sk_fcft._procedure.arrays import Indices

# Costs this close, as a share of the root's, could be ordered otherwise by scikit-learn's rounding.
_ROUNDING = 1e-9


class Pruning:
    """The subtrees of a `tree_`. The best for a penalty α minimises R + α · (number of leaves).

    R is the sum of the leaves' impurities, each weighted by its share of the training rows.
    """

    def __init__(self, tree: Any) -> None:
        weights = tree.weighted_n_node_samples
        self._children = np.stack([tree.children_left, tree.children_right])
        self._impurities = tree.impurity * weights / weights[0]
        self._levels = []
        nodes = np.zeros(1, dtype=np.intp)
        while (nodes := nodes[self._children[0, nodes] >= 0]).size:
            self._levels.append(nodes)
            nodes = self._children[:, nodes].ravel()

    def leaves(self, alpha: float) -> Indices | None:
        """Return the node at which each node's rows end after pruning; None if rounding decides."""
        costs = self._impurities + alpha
        is_leaf = np.zeros(len(self._impurities), dtype=bool)
        for nodes in reversed(self._levels):
            of_children = costs[self._children[:, nodes]].sum(axis=0)
            if not (np.abs(costs[nodes] - of_children) > _ROUNDING * costs[0]).all():
                return None
            is_leaf[nodes] = costs[nodes] < of_children
            costs[nodes] = np.minimum(costs[nodes], of_children)
        ends = np.arange(len(costs))
        for nodes in self._levels:
            cut = nodes[is_leaf[ends[nodes]]]
            ends[self._children[:, cut]] = ends[cut]
        return ends
