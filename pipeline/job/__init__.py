"""The job: one path from options and inputs to results, in a store or in memory.

`preparation` checks everything and makes a `task` for each slice. `schedule` runs the tasks, or
Dask does for a lazy result, and `one_task` carries out each of them.
"""
