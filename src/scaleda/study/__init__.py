"""Studies, which run every combination of some methods, problems, sizes and seeds, and compare the results.

`plan` reads a TOML file into `jobs`, one for each run. `runner` sends them to workers, and `store` appends each
finished run to a file, so that a study can be resumed. `table` loads that file, and `statistics` and `factorial`
analyse it for the report. `rivals` and `meter` run the methods that a user has written, which `user_files` loads.
"""
