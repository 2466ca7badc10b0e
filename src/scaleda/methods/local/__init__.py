"""Local searches, which go on from one point: by gradients, along single variables, or from new starts.

Begin with `base.py`, which says how such a search is written, and `driver.py`, which runs it.
"""
