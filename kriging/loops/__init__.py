"""Compiled building blocks: how they are compiled, kernels over pairs, and small factors."""
