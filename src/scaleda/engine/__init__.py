"""What every run has, whatever its method: the variables, the batch under way, and the ledger."""
