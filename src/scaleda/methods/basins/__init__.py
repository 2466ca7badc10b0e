"""Global searches that remember the basins which they have met.

`archive.py` keeps the basins, and tells them apart. `hopping.py` looks for a better basin than the best, and
`niching.py` for many distinct ones. Both start local searches: the descents of `local/`, or those of `finishers.py`.
"""
