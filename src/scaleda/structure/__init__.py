"""This package finds out what a problem is like: which variables interact, and how the cost behaves.

Some modules learn from the samples of an EDA: `dependence.py`, `partition.py`, `record.py` and `areas.py`. Most others
are *probes*, which choose points of their own to evaluate. `script.py` explains how a probe is written, and
`corners.py` has the test for an interaction that several of them share. `summary.py` holds what the user gets.
"""
