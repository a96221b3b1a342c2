"""Choosing a model for an input, without making a map: `krige fit` and `krige validate`."""
