"""A result's variables, records and attributes, the same in memory and on disk."""
