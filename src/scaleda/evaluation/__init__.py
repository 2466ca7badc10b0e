"""Costs for points: here, in processes, on a cluster or from a program; and the loop that asks for them."""
