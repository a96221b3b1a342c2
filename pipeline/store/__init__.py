"""The store of results: its layout, and writing it so that a killed run loses nothing."""

from pipeline.store.dataset import assemble
from pipeline.store.fence import WriteError
from pipeline.store.layout import Layout
from pipeline.store.map_writer import MapWriter
from pipeline.store.opening import Report, open_result, open_store, read_store
from pipeline.store.plan import Plan
from pipeline.store.records import Position, Record, Status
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
