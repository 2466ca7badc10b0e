"""When two numbers count as the same. Each tolerance here is a share of the size of the numbers that are compared.

A double has about 16 digits, and a cost loses some of them in being computed. So the tolerances form a ladder. Lower
on it, a search goes on for the last digits and may chase rounding. Higher, it stops sooner and may miss a small effect.
"""

# A cost that is computed in a few steps is wrong by about this much. A smaller gain is no gain.
COST_ROUNDING = 1e-15

# Sums of many numbers are wrong by about this much. Values that differ by less have not changed.
SUM_ROUNDING = 1e-14

# This allows for terms that partly cancel, as the residuals of a good fit do.
CANCELLATION = 1e-13

# Neighbouring costs that scatter by more than this have noise or few digits: double precision does not explain it.
LEAST_NOISE = 1e-11

# A smaller gain is progress in the last digits. It wakes no sleeping search, and does not keep a run going.
NOTABLE_GAIN = 1e-10

# Two results that differ by less than this are the same: two draws of one point, or the ends of two runs.
SAME_RESULT = 1e-9
