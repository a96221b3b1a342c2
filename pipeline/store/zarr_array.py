"""One Zarr array as files: its metadata documents, and its chunks as bytes.

We choose when each file lands, so the files are made here and not by the zarr package. That also
pins the encoding whatever zarr's defaults become, and spares every worker importing it.
"""

from __future__ import annotations

import itertools
import json
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import Blosc, VLenUTF8
from numpy.typing import NDArray

from pipeline.result.layout import ResultVariable
from pipeline.result.variables import fill_of

Chunk = tuple[int, ...]
Region = tuple[Any, ...]  # Slices. An index ends in `...` to get an array even of no dimensions.

DOCUMENTS = {2: (".zarray", ".zattrs"), 3: ("zarr.json",)}

_BLOSC = Blosc("zstd", 1, Blosc.SHUFFLE)
_DIMENSIONS = "_ARRAY_DIMENSIONS"


def as_file(document: Any) -> bytes:
    return json.dumps(document).encode()


@dataclass(frozen=True)
class Array:
    """An array's name and its metadata documents, by file name."""

    name: str
    documents: Mapping[str, Any]

    @classmethod
    def define(
        cls, name: str, variable: ResultVariable, shape: Chunk, chunks: Chunk, zarr_format: int
    ) -> Array:
        describe = _format_3 if zarr_format == 3 else _format_2
        return cls(name, describe(variable, list(shape), list(chunks)))

    @property
    def _modern(self) -> bool:
        return "zarr.json" in self.documents

    @property
    def _main(self) -> Mapping[str, Any]:
        return self.documents["zarr.json" if self._modern else ".zarray"]

    @property
    def shape(self) -> Chunk:
        return tuple(self._main["shape"])

    @property
    def chunks(self) -> Chunk:
        if self._modern:
            return tuple(self._main["chunk_grid"]["configuration"]["chunk_shape"])
        return tuple(self._main["chunks"])

    @property
    def attrs(self) -> dict[str, Any]:
        attrs = self._main.get("attributes", {}) if self._modern else self.documents[".zattrs"]
        return {key: value for key, value in attrs.items() if key != _DIMENSIONS}

    @property
    def dims(self) -> tuple[str, ...]:
        if self._modern:
            return tuple(self._main.get("dimension_names") or ())
        return tuple(self.documents[".zattrs"].get(_DIMENSIONS, ()))

    @property
    def dtype(self) -> np.dtype[Any]:
        name = self._main["data_type" if self._modern else "dtype"]
        return np.dtype(object if name == "string" else name)

    @property
    def has_our_encoding(self) -> bool:
        """False for a copy that another program compressed or packed in its own way."""
        try:
            blank = ResultVariable(self.dims, self.dtype, {})
            ours = self.define(self.name, blank, self.shape, self.chunks, 3 if self._modern else 2)
            return self._encoding() == ours._encoding() and "scale_factor" not in self.attrs
        except (KeyError, TypeError):
            return False

    def _encoding(self) -> list[Any]:
        """What decides how chunks are named and read. Blosc's files state their own settings."""
        main = self._main
        if self._modern:
            return [main["chunk_key_encoding"], [codec["name"] for codec in main["codecs"]]]
        separator, filters = main.get("dimension_separator", "."), main["filters"] or None
        return [separator, main["dtype"], main["order"], filters, main["compressor"]["id"]]

    def with_length(self, length: int) -> Array:
        """This array with its first dimension resized."""
        resized = {**self._main, "shape": [length, *self.shape[1:]]}
        key = "zarr.json" if self._modern else ".zarray"
        return Array(self.name, {**self.documents, key: resized})

    def metadata_files(self) -> dict[str, bytes]:
        return {f"{self.name}/{key}": as_file(doc) for key, doc in self.documents.items()}

    def chunks_at(self, index: tuple[int, ...] = ()) -> list[Chunk]:
        """The chunks that hold `array[index]`."""
        counts = [-(-size // side) for size, side in zip(self.shape, self.chunks, strict=True)]
        lead = tuple(k // side for k, side in zip(index, self.chunks, strict=False))
        return [lead + rest for rest in itertools.product(*map(range, counts[len(index) :]))]

    def region(self, chunk: Chunk) -> Region:
        return tuple(
            slice(k * side, min((k + 1) * side, size))
            for k, side, size in zip(chunk, self.chunks, self.shape, strict=True)
        )

    def key(self, chunk: Chunk) -> str:
        if self._modern:
            return "/".join([self.name, "c", *map(str, chunk)])
        return f"{self.name}/{'.'.join(map(str, chunk)) or 0}"

    def encode(self, values: NDArray[Any]) -> bytes:
        """The file of one chunk. Zarr pads those at an array's edge to the full size."""
        padded = self._blank_chunk()
        padded[_corner(values.shape)] = values
        flat = padded.reshape(-1)
        return bytes(_BLOSC.encode(VLenUTF8().encode(flat) if flat.dtype == object else flat))

    def encode_from(self, whole: NDArray[Any], chunks: Iterable[Chunk]) -> dict[str, bytes]:
        """The files of some chunks, given all of the array's values."""
        return {self.key(chunk): self.encode(whole[*self.region(chunk), ...]) for chunk in chunks}

    def decode(self, chunk: Chunk, file: bytes | None) -> NDArray[Any]:
        """The values in a chunk's region. One that has no file was never written."""
        if file is None:
            padded = self._blank_chunk()
        elif self.dtype == object:
            padded = VLenUTF8().decode(_BLOSC.decode(file))
        else:
            padded = np.frombuffer(_BLOSC.decode(file), self.dtype)
        sides = (cut.stop - cut.start for cut in self.region(chunk))
        return padded.reshape(self.chunks)[_corner(sides)]

    def _blank_chunk(self) -> NDArray[Any]:
        return np.full(self.chunks, fill_of(self.dtype), self.dtype)


def _corner(sides: Iterable[int]) -> Region:
    return (*map(slice, sides), ...)


def _format_3(variable: ResultVariable, shape: list[int], chunks: list[int]) -> dict[str, Any]:
    dtype, text = variable.dtype, variable.dtype == object
    as_bytes = {"name": "bytes", "configuration": {"endian": sys.byteorder}}
    blosc = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
    document = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": "string" if text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "NaN" if dtype.kind == "f" else fill_of(dtype),
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if text else as_bytes,
            {"name": "blosc", "configuration": blosc | {"typesize": 1 if text else dtype.itemsize}},
        ],
        "attributes": dict(variable.attrs),
        "dimension_names": list(variable.dims),
    }
    return {"zarr.json": document}


def _format_2(variable: ResultVariable, shape: list[int], chunks: list[int]) -> dict[str, Any]:
    document = {
        "zarr_format": 2,
        "shape": shape,
        "chunks": chunks,
        "dtype": variable.dtype.str,
        "order": "C",
        # xarray masks format 2's fill value, which would turn status 0 into NaN.
        "fill_value": "NaN" if variable.dtype.kind == "f" else None,
        "filters": [VLenUTF8().get_config()] if variable.dtype == object else None,
        "compressor": _BLOSC.get_config(),
    }
    return {".zarray": document, ".zattrs": {**variable.attrs, _DIMENSIONS: list(variable.dims)}}
