"""Evaluation elsewhere: in local processes, on an executor or on Dask; by batches, points or islands."""
