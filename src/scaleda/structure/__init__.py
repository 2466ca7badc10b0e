"""What a problem is like: which variables interact, and how its costs behave. From samples, or by probing."""
