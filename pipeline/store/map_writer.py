"""What a worker carries in order to write blocks of one slice's maps."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

from pipeline.grids.grid import Block
from pipeline.result.slice_table import Index
from pipeline.result.variables import Maps
from pipeline.store.atomic_writes import Lease
from pipeline.store.zarr_array import Array, Chunk


@dataclass(frozen=True)
class MapWriter:
    """Writes one slice, a block at a time. Each block is one chunk, and may be written twice.

    The chunks wait in the control folder until the driver finishes the slice and renames them.
    So a slice that is being redone keeps its old maps meanwhile, and a stray worker harms nothing.
    """

    lease: Lease
    arrays: Mapping[str, Array]
    index: Index
    perform: Callable[..., object] = operator.call
    """Is given the function that writes some files, and them. See `in_background`."""

    @property
    def destinations(self) -> dict[str, str]:
        """The key in the store of each file that the whole slice will have waiting."""
        return {
            self._waiting(name, chunk): array.key(chunk)
            for name, array in self.arrays.items()
            for chunk in array.chunks_at(self.index)
        }

    def write(self, block: Block, maps: Maps) -> None:
        """Write a chunk of each of these maps: `block` of its last dimensions, all of the rest."""
        lead, files = len(self.index), {}
        for name, values in maps.items():
            array = self.arrays[name]
            sides = array.chunks[len(array.chunks) - len(block) :]
            whole = (0,) * (len(array.chunks) - lead - len(block))
            place = tuple(cut.start // side for cut, side in zip(block, sides, strict=True))
            region = array.region(chunk := self.index + whole + place)[lead:]
            if region[len(whole) :] != tuple(block):
                raise ValueError(f"{block} is not one whole chunk of {name}.")
            if values.shape != (shape := tuple(cut.stop - cut.start for cut in region)):
                raise ValueError(f"{name} has the shape {values.shape}, its block {shape}.")
            files[self._waiting(name, chunk)] = array.encode(values[(None,) * lead])
        self.perform(self.lease.write, files)

    def _waiting(self, name: str, chunk: Chunk) -> str:
        return self.lease.scratch("-".join(map(str, [list(self.arrays).index(name), *chunk])))


@contextlib.contextmanager
def in_background() -> Iterator[Callable[[MapWriter], MapWriter]]:
    """Yield a way to make writers not wait for the disk. The block's end waits, and raises."""
    begun: list[Future[None]] = []
    with ThreadPoolExecutor(1) as pool:
        yield lambda writer: replace(writer, perform=lambda *call: begun.append(pool.submit(*call)))
    for write in begun:
        write.result()
