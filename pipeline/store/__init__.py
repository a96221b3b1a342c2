"""The store of results: its layout, and writing it so that a killed run loses nothing."""

from pipeline.result.dataset import assemble
from pipeline.result.layout import Layout
from pipeline.result.records import Position, Record, Status
from pipeline.store.atomic_writes import WriteError
from pipeline.store.map_writer import MapWriter
from pipeline.store.opening import Report, open_result, open_store, read_store
from pipeline.store.plan import Plan
from pipeline.store.store import Store

__all__ = [
    "Layout",
    "MapWriter",
    "Plan",
    "Position",
    "Record",
    "Report",
    "Status",
    "Store",
    "WriteError",
    "assemble",
    "open_result",
    "open_store",
    "read_store",
]
