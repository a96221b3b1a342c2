"""The store of results: its layout, and writing it so that a killed run loses nothing."""

from pipeline.store.records import Position, Record, Status

__all__ = ["Position", "Record", "Status"]
