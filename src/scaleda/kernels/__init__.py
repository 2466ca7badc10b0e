"""The compiled loops. Each is tested against a plain NumPy statement of the same thing."""
