"""The user's objective: finding it, calling it as it wants to be called, and checking its answers."""
