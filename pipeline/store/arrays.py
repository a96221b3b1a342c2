"""One Zarr array as files. Zarr does the encoding, in memory; we choose when files land."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numcodecs
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore, StorePath

from pipeline.store.layout import Variable

ZarrFormat = Literal[2, 3]
Chunk = tuple[int, ...]

DOCUMENTS = {2: (".zarray", ".zattrs"), 3: ("zarr.json",)}


def as_file(document: Any) -> bytes:
    return json.dumps(document, indent=1).encode()


@dataclass(frozen=True)
class Array:
    """An array's name and its metadata documents, by file name."""

    name: str
    documents: Mapping[str, Any]

    @classmethod
    def define(
        cls, name: str, variable: Variable, shape: Chunk, chunks: Chunk, zarr_format: ZarrFormat
    ) -> Array:
        settings: dict[str, Any]
        if zarr_format == 3:
            settings = {
                "attributes": dict(variable.attrs),
                "dimension_names": variable.dims,
                "fill_value": variable.fill,
                "compressors": BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
            }
        else:
            settings = {
                "attributes": {**variable.attrs, "_ARRAY_DIMENSIONS": list(variable.dims)},
                # xarray masks format 2's fill value, which would turn status 0 into NaN.
                "fill_value": variable.fill if variable.dtype.kind == "f" else None,
                "compressors": numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE),
            }
        files: dict[str, Any] = {}
        zarr.create_array(
            MemoryStore(files),
            shape=shape,
            chunks=chunks,
            dtype=str if variable.dtype.kind == "O" else variable.dtype,
            zarr_format=zarr_format,
            **settings,
        )
        return cls(name, {key: json.loads(file.to_bytes()) for key, file in files.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return Array, (self.name, self.documents)

    @property
    def _main(self) -> str:
        return "zarr.json" if "zarr.json" in self.documents else ".zarray"

    @cached_property
    def _metadata(self) -> Any:
        return zarr.Array.from_dict(StorePath(MemoryStore()), self.documents[self._main]).metadata

    @property
    def shape(self) -> Chunk:
        return tuple(self.documents[self._main]["shape"])

    @property
    def chunks(self) -> Chunk:
        return tuple(self._metadata.chunks)

    @property
    def attrs(self) -> dict[str, Any]:
        attrs = self.documents.get(".zattrs") or self.documents[self._main].get("attributes", {})
        return {key: value for key, value in attrs.items() if key != "_ARRAY_DIMENSIONS"}

    @property
    def dims(self) -> tuple[str, ...]:
        names = self.documents.get(".zattrs", {}).get("_ARRAY_DIMENSIONS")
        return tuple(names or self.documents[self._main].get("dimension_names") or ())

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype = self._metadata.dtype.to_native_dtype()
        return np.dtype(object) if dtype.kind in "OTU" else dtype

    def with_length(self, length: int) -> Array:
        """This array with its first dimension resized."""
        resized = {**self.documents[self._main], "shape": [length, *self.shape[1:]]}
        return Array(self.name, {**self.documents, self._main: resized})

    def metadata_files(self) -> dict[str, bytes]:
        return {f"{self.name}/{key}": as_file(doc) for key, doc in self.documents.items()}

    def chunks_at(self, index: tuple[int, ...] = ()) -> list[Chunk]:
        """The chunks that hold `array[index]`."""
        counts = [-(-size // side) for size, side in zip(self.shape, self.chunks, strict=True)]
        lead = tuple(k // side for k, side in zip(index, self.chunks, strict=False))
        return [lead + rest for rest in itertools.product(*map(range, counts[len(index) :]))]

    def region(self, chunk: Chunk) -> tuple[slice, ...]:
        return tuple(
            slice(k * side, min((k + 1) * side, size))
            for k, side, size in zip(chunk, self.chunks, self.shape, strict=True)
        )

    def key(self, chunk: Chunk) -> str:
        return f"{self.name}/{self._metadata.encode_chunk_key(chunk)}"

    def encode(self, chunk: Chunk, values: NDArray[Any]) -> dict[str, bytes]:
        """The file of one whole chunk. Nothing here can write part of one."""
        files: dict[str, Any] = {}
        self._over(files)[self.region(chunk)] = values
        return {key: file.to_bytes() for key, file in files.items()}

    def encode_from(self, whole: NDArray[Any], chunks: Iterable[Chunk]) -> dict[str, bytes]:
        """The files of some chunks, given all of the array's values."""
        files: dict[str, bytes] = {}
        for chunk in chunks:
            files |= self.encode(chunk, whole[self.region(chunk)])
        return files

    def decode(self, files: Mapping[str, bytes], region: tuple[slice, ...] = ()) -> NDArray[Any]:
        buffer = default_buffer_prototype().buffer
        array = self._over({key: buffer.from_bytes(content) for key, content in files.items()})
        return np.array(array[region], self.dtype)

    def _over(self, files: dict[str, Any]) -> zarr.Array[Any]:
        place = StorePath(MemoryStore(files), self.name)
        config: Any = {"write_empty_chunks": True}
        return zarr.Array(zarr.AsyncArray(self._metadata, place, config))
