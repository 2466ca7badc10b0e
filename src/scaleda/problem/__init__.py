"""What the user describes: variables, sheets of them, constraints and terms. It is checked once."""
