"""One run, whatever its method: the batches under way, the budget and the best point."""
