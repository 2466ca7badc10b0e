"""The analysis of a factorial design, which shows what each option of a method does.

A *configuration* is one combination of the options' levels, and is judged by its rank on each problem. Taguchi's
signal-to-noise ratio condenses those ranks into one number, whose means give the main effects and the interactions.
DBSCAN finds the configurations that rank alike, and a decision tree says which options make them so. The procedure is
that of Muelas, Mendiburu, LaTorre and Peña (2014), section 4.

Throughout, `ranks` has a row for each configuration and a column for each problem. `levels` has a row for each
configuration and a column for each option.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.cluster import DBSCAN
from sklearn.neighbors import NearestNeighbors
from sklearn.tree import DecisionTreeClassifier

from scaleda.common.arrays import Indices, Matrix, Vector

_NO_CLUSTER = -1
# DBSCAN needs this many configurations near each other to start a cluster. With fewer, chance pairs would be clusters.
_LEAST_CLUSTER = 3
# These quantiles of the distances to neighbours are tried as DBSCAN's radius. A wide radius leaves few configurations
# out, but may merge all clusters into one.
_RADIUS_QUANTILES = np.linspace(0.9, 0.2, 8)
_RADIUS_MARGIN = 1e-6  # DBSCAN refuses a radius of 0, which tied ranks would give.

# A rule has at most this many conditions, and each must lower the impurity by this much. Longer rules fit the clusters
# better, but are harder to read.
_TREE_DEPTH = 3
_LEAST_IMPURITY_DECREASE = 0.01


def signal_to_noise(ranks: Matrix) -> Vector:
    """Return Taguchi's ratio for each configuration, in decibels. This form favours a small response."""
    return np.asarray(-10 * np.log10((ranks**2).mean(axis=1)))


def effects(levels: pd.DataFrame, response: Vector, *factors: str) -> pd.Series:
    """Return the mean response at each level of one factor (its main effect), or of two (their interaction)."""
    keys = [levels[factor] for factor in factors]
    return pd.Series(response, levels.index).groupby(keys, observed=True).mean()


def clusters(ranks: Matrix) -> Indices:
    """Return the cluster of each configuration. Clusters are numbered from the best, and -1 stands for none."""
    if len(ranks) <= _LEAST_CLUSTER:
        return np.full(len(ranks), _NO_CLUSTER)
    found = _widest_separation(ranks)
    best_first = sorted(set(found) - {_NO_CLUSTER}, key=lambda cluster: ranks[found == cluster].mean())
    return np.array([best_first.index(cluster) if cluster >= 0 else _NO_CLUSTER for cluster in found])


def _widest_separation(ranks: Matrix) -> Indices:
    """Return DBSCAN's labels at the widest radius that finds two clusters, or else at the widest of all."""
    distances, _ = NearestNeighbors(n_neighbors=_LEAST_CLUSTER).fit(ranks).kneighbors(ranks)
    radii = np.quantile(distances[:, -1], _RADIUS_QUANTILES) + _RADIUS_MARGIN
    trials: list[Indices] = [DBSCAN(radius, min_samples=_LEAST_CLUSTER).fit_predict(ranks) for radius in radii]
    return next((labels for labels in trials if labels.max() > 0), trials[0])


class Leaf(NamedTuple):
    """One rule of the decision tree.

    Attributes:
        conditions: What the options must be, such as "topology = ring".
        cluster: The cluster that the rule predicts.
        right: The number of configurations that meet the conditions and are in that cluster.
        total: The number of configurations that meet the conditions.
    """

    conditions: list[str]
    cluster: int
    right: int
    total: int


def explain(levels: pd.DataFrame, cluster_of: Indices) -> list[Leaf]:
    """Return the leaves of a small decision tree that tells the clusters apart by their options."""
    # Each feature of the tree asks whether one option has one level.
    questions = [(factor, level) for factor in levels for level in levels[factor].dropna().unique()]
    is_clustered = cluster_of >= 0
    answers = np.column_stack([levels[factor] == level for factor, level in questions])[is_clustered]
    labels = cluster_of[is_clustered]
    classifier = DecisionTreeClassifier(
        max_depth=_TREE_DEPTH, min_impurity_decrease=_LEAST_IMPURITY_DECREASE, random_state=0
    )
    tree = classifier.fit(answers, labels).tree_

    def leaves(node: int, rows: Indices, conditions: list[str]) -> list[Leaf]:
        if tree.children_left[node] < 0:
            counts = np.bincount(labels[rows])
            return [Leaf(conditions, int(counts.argmax()), int(counts.max()), len(rows))]
        factor, level = questions[tree.feature[node]]
        has_level = answers[rows, tree.feature[node]]
        return [
            *leaves(tree.children_right[node], rows[has_level], [*conditions, f"{factor} = {level}"]),
            *leaves(tree.children_left[node], rows[~has_level], [*conditions, _denial(levels, factor, level)]),
        ]

    return sorted(leaves(0, np.arange(len(labels)), []), key=lambda leaf: leaf.cluster)


def _denial(levels: pd.DataFrame, factor: str, level: object) -> str:
    """Return the condition that an option does not have this level. If only one other is left, that one is named."""
    others = [other for other in levels[factor].unique() if other != level]
    if len(others) == 1 and pd.notna(others[0]):
        return f"{factor} = {others[0]}"
    return f"{factor} ≠ {level}"
