"""The subcommands of `krige`, one to a module.

Each has `add_arguments(parser)` and `main(arguments) -> exit status`, whose docstring is the
command's help. Heavy imports wait inside `main`, so that `--help` answers at once.
"""

DONE, PARTLY_FAILED, NOTHING_DONE = 0, 1, 2
