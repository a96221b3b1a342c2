"""What a worker carries in order to write blocks of one slice's maps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike, NDArray

from pipeline.grids.grid import Block
from pipeline.result.layout import named_maps
from pipeline.result.slice_table import Index
from pipeline.store.arrays import Array, Chunk
from pipeline.store.atomic_writes import Fence


@dataclass(frozen=True)
class MapWriter:
    """Writes one slice, a block at a time. Each block is one chunk, and may be written twice.

    The chunks wait in the control folder until the driver finishes the slice and renames them.
    So a slice that is being redone keeps its old maps meanwhile, and a stray worker harms nothing.
    """

    fence: Fence
    arrays: Mapping[str, Array]
    name: str
    log: bool
    index: Index

    @property
    def blocks(self) -> list[Block]:
        """Index tuples that cover the grid once."""
        array = self.arrays[self.name]
        return [array.region(chunk)[len(self.index) :] for chunk in array.chunks_at(self.index)]

    @property
    def destinations(self) -> dict[str, str]:
        """The key in the store of each file that the whole slice will have waiting."""
        return {
            self._waiting(name, chunk): array.key(chunk)
            for name, array in self.arrays.items()
            for chunk in array.chunks_at(self.index)
        }

    def write(
        self, block: Block, mean: ArrayLike, variance: ArrayLike, observed: ArrayLike
    ) -> None:
        """Write one of `blocks`. In a store of logs, the mean and variance are of the logs."""
        self.write_maps(block, named_maps(self.name, self.log, mean, variance, observed))

    def write_maps(self, block: Block, maps: Mapping[str, NDArray[Any]]) -> None:
        lead, files = len(self.index), {}
        for name, array in self.arrays.items():
            sides = array.chunks[lead:]
            chunk = self.index + tuple(c.start // n for c, n in zip(block, sides, strict=True))
            if array.region(chunk)[lead:] != tuple(block):
                raise ValueError(f"{block} is not one whole chunk of {name}.")
            shape = tuple(cut.stop - cut.start for cut in block)
            if maps[name].shape != shape:
                raise ValueError(f"{name} has the shape {maps[name].shape}, its block {shape}.")
            files[self._waiting(name, chunk)] = array.encode(maps[name][(None,) * lead])
        self.fence.write(files)

    def _waiting(self, name: str, chunk: Chunk) -> str:
        return self.fence.scratch("-".join(map(str, [list(self.arrays).index(name), *chunk])))
