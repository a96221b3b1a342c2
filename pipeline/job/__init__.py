"""The job: from options and inputs, slice by slice, to a store."""
