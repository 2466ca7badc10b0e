"""Other programs as objectives: their input decks, their processes, and what they print."""
