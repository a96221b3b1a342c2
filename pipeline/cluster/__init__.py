"""Dask: starting local workers or reaching a cluster, and running calls on them."""

from pipeline.cluster.connection import Cluster, executor_for

__all__ = ["Cluster", "executor_for"]
