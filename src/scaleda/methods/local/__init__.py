"""Searches that go on from one point: by gradients, along single variables, or from new starts."""
