"""What each option does in a factorial design (Muelas, Mendiburu, LaTorre and Peña 2014, section 4)."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.cluster import DBSCAN
from sklearn.neighbors import NearestNeighbors
from sklearn.tree import DecisionTreeClassifier

from scaleda.common.arrays import Indices, Matrix, Vector

_TREE_DEPTH = 3
_SHARES = np.linspace(0.9, 0.2, 8)


def signal_to_noise(ranks: Matrix) -> Vector:
    """Taguchi's ratio for a response that should be small, over each configuration's (row's) ranks."""
    return np.asarray(-10 * np.log10((ranks**2).mean(axis=1)))


def effects(levels: Any, response: Vector, *factors: str) -> Any:
    """The mean response at each level of one factor (its main effect) or of two (their interaction)."""
    return pd.Series(response, levels.index).groupby([levels[factor] for factor in factors], observed=True).mean()


def clusters(ranks: Matrix) -> Indices:
    """Configurations (rows) that rank alike on every problem, numbered from the best; -1 is in none.

    DBSCAN's radius is the widest, among distances to second neighbours, that tells two clusters apart.
    """
    if len(ranks) < 4:
        return np.full(len(ranks), -1)
    distances = NearestNeighbors(n_neighbors=3).fit(ranks).kneighbors(ranks)[0][:, -1]
    trials = [DBSCAN(radius + 1e-6, min_samples=3).fit_predict(ranks) for radius in np.quantile(distances, _SHARES)]
    found = next((trial for trial in trials if trial.max() > 0), trials[0])
    order = sorted(set(found) - {-1}, key=lambda cluster: ranks[found == cluster].mean())
    return np.array([order.index(cluster) if cluster >= 0 else -1 for cluster in found])


class Leaf(NamedTuple):
    conditions: list[str]
    cluster: int
    right: int
    count: int  # type: ignore[assignment]


def explain(levels: Any, cluster_of: Indices) -> list[Leaf]:
    """The leaves of a small decision tree that tells the clusters apart by their options."""
    questions = {
        (factor, level): levels[factor] == level for factor in levels for level in levels[factor].dropna().unique()
    }
    table, known = np.column_stack(list(questions.values()))[cluster_of >= 0], cluster_of[cluster_of >= 0]
    classifier = DecisionTreeClassifier(max_depth=_TREE_DEPTH, min_impurity_decrease=0.01, random_state=0)
    tree = classifier.fit(table, known).tree_

    def leaves(node: int, rows: Indices, conditions: list[str]) -> list[Leaf]:
        if tree.children_left[node] < 0:
            counts = np.bincount(known[rows])
            return [Leaf(conditions, int(counts.argmax()), int(counts.max()), len(rows))]
        (factor, level), yes = list(questions)[tree.feature[node]], table[rows, tree.feature[node]]
        others = [other for other in levels[factor].unique() if other != level]
        denial = f"{factor} = {others[0]}" if len(others) == 1 and pd.notna(others[0]) else f"{factor} ≠ {level}"
        return [
            *leaves(tree.children_right[node], rows[yes], [*conditions, f"{factor} = {level}"]),
            *leaves(tree.children_left[node], rows[~yes], [*conditions, denial]),
        ]

    return sorted(leaves(0, np.arange(len(known)), []), key=lambda leaf: leaf.cluster)
