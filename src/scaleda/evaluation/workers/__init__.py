"""Evaluation on workers: local processes, the user's executor, or a Dask cluster.

`pool`, `executor` and `cluster` are the three kinds of workers, and all offer the interface in `base`. Work is sent to
them as whole batches (`parallel`), as a stream of points (`stream`), or as whole islands (`epochs`). `evaluators`
chooses among them, `remote` is the code that runs on a worker, and `demand` makes an adaptive cluster grow.
"""
