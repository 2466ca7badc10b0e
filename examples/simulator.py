"""A stand-in for an external simulator. It reads a design as a line of numbers, and prints its cost.

The design is a damped spring's stiffness and damping; the cost is how far it strays from rest after a
kick, plus the price of the parts. It answers every line, so it also works with --persistent.
"""

import sys

for line in sys.stdin:
    stiffness, damping = map(float, line.split())
    position, velocity, strayed, step = 0.0, 1.0, 0.0, 0.002
    for _ in range(5000):
        velocity -= step * (stiffness * position + damping * velocity)
        position += step * velocity
        strayed += step * position**2
    print(strayed + 0.001 * stiffness + 0.002 * damping, flush=True)
