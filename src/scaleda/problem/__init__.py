"""The problem as the user describes it: variables, sheets of them, constraints and terms. It is checked once."""
