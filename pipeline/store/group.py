"""A store's Zarr group: its attributes, its arrays, and the consolidated copy that readers use."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.result.layout import TIME
from pipeline.result.structure import Structure, damaged, re_encoded, structure_of
from pipeline.store.atomic_writes import Lease
from pipeline.store.folder import Folder
from pipeline.store.zarr_array import DOCUMENTS, Array, as_file

# Deleted in this order, a group is never left looking whole while it is not.
ROOT_FILES = (".zmetadata", ".zgroup", ".zattrs", "zarr.json")


@dataclass
class Group:
    """The metadata of a store, held in memory by its one writer or by a reader.

    Attributes:
        guests: The consolidated entries of whatever the user added to the group, by Zarr's key.
    """

    folder: Folder
    zarr_format: int
    attrs: dict[str, Any]
    arrays: dict[str, Array] = field(default_factory=dict)
    guests: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def find(cls, folder: Folder) -> Group | None:
        """The group in a folder, if it is one of ours. `load` then reads its arrays' metadata."""
        files = _parse(folder, ROOT_FILES)
        if "zarr.json" in files:
            root = files["zarr.json"]
            entries = (root.get("consolidated_metadata") or {}).get("metadata", {})
            group = cls(folder, 3, root.get("attributes", {}), guests=entries)
        else:
            entries = files.get(".zmetadata", {}).get("metadata", {})
            members = {key: entry for key, entry in entries.items() if "/" in key}
            group = cls(folder, 2, files.get(".zattrs", {}), guests=members)
        return group if structure_of(folder.name, group.attrs) else None

    @property
    def structure(self) -> Structure:
        structure = structure_of(self.name, self.attrs)
        assert structure is not None
        return structure

    @property
    def name(self) -> str:
        return self.folder.name

    def load(self) -> None:
        """Read our arrays' own metadata, which unlike the consolidated copy cannot be stale."""
        kinds, names = DOCUMENTS[self.zarr_format], self.structure.arrays
        files = _parse(self.folder, [f"{name}/{kind}" for name in names for kind in kinds])
        for name in names:
            if f"{name}/{kinds[0]}" not in files:
                raise damaged(self.name, f"its variable {name} is missing")
            documents = {kind: files.get(f"{name}/{kind}", {}) for kind in kinds}
            self.arrays[name] = Array(name, documents)
            if not self.arrays[name].has_our_encoding:
                raise re_encoded(self.name, name)
        self.guests = {k: v for k, v in self.guests.items() if k.split("/")[0] not in self.arrays}

    def attributes(self, name: str) -> dict[str, Any]:
        return self.arrays[name].attrs

    def dimensions(self, name: str) -> tuple[str, ...]:
        return self.arrays[name].dims

    def values(self, name: str) -> NDArray[Any]:
        array = self.arrays[name]
        files = self.folder.read(map(array.key, array.chunks_at()))
        if name == TIME and len(files) < len(array.chunks_at()):
            raise damaged(self.name, "some of its times are missing")
        values = np.empty(array.shape, array.dtype)
        try:
            for chunk in array.chunks_at():
                values[*array.region(chunk), ...] = array.decode(chunk, files.get(array.key(chunk)))
        except (ValueError, RuntimeError) as error:
            raise damaged(self.name, f"its variable {name} cannot be decoded") from error
        return values

    def with_times(self, count: int) -> dict[str, Array]:
        """The arrays that run along time, at another length."""
        return {name: a.with_length(count) for name, a in self.arrays.items() if TIME in a.dims}

    def guests_along(self, dim: str) -> list[str]:
        """The user's own arrays that have a dimension."""
        return [
            key.removesuffix("/.zattrs")
            for key, entry in self.guests.items()
            if dim in (entry.get("dimension_names") or entry.get("_ARRAY_DIMENSIONS") or ())
        ]

    def publish(self, lease: Lease) -> None:
        """Write the attributes and the consolidated metadata: one file shows readers the change.

        Zarr's own consolidation would warn, in format 3 and about every file that is not its own.
        """
        if self.zarr_format == 3:
            entries = {name: array.documents["zarr.json"] for name, array in self.arrays.items()}
            inline = {"kind": "inline", "must_understand": False, "metadata": self.guests | entries}
            root = {"zarr_format": 3, "node_type": "group", "attributes": self.attrs}
            lease.write({"zarr.json": as_file(root | {"consolidated_metadata": inline})})
            return
        entries = {".zattrs": self.attrs, ".zgroup": {"zarr_format": 2}}
        members = {
            f"{name}/{kind}": document
            for name, array in self.arrays.items()
            for kind, document in array.documents.items()
        }
        copy = {"zarr_consolidated_format": 1, "metadata": entries | self.guests | members}
        for key, document in (entries | {".zmetadata": copy}).items():
            lease.write({key: as_file(document)})


def _parse(folder: Folder, keys: Iterable[str]) -> dict[str, Any]:
    documents = {}
    for key, content in folder.read(keys).items():
        try:
            documents[key] = dict(json.loads(content))
        except (ValueError, TypeError, RecursionError) as error:
            raise damaged(folder.name, f"{key} is not a JSON object") from error
    return documents
