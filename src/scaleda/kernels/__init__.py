"""The compiled loops, which do the arithmetic that would be slow in NumPy.

`jit.py` says how they are compiled, and `threads.py` how a large one is shared among threads. Each is tested against a
plain NumPy statement of the same thing.
"""
