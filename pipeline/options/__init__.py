"""A job's options, with the same names on the command line, in job files and in Python."""

from pipeline.options.declared import DECLARED, Options, flag

__all__ = ["DECLARED", "Options", "flag"]
