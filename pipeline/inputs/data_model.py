"""One view of every format: named variables on named dimensions, read only when asked."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError

Index = tuple[slice, ...]
Selection = Mapping[str, int | slice]
Floats = NDArray[np.float64]

ROW = "point"
"""The only dimension of a table."""

_MOST_LISTED = 40


@dataclass(frozen=True, eq=False)
class Variable:
    """An array as its file stores it, still packed.

    Attributes:
        path: Its name, after its groups' if it is in one.
        load: Reads a slice along each dimension.
        chunks: The shape of the pieces in which it is stored, if it is.
        spelled: For a table's column of text, reads the cells as they were written.
        dates: For such a column that is tested, gives a reader of its cells as times, in a given
            order of day and month or else in the one that the whole column shows.
    """

    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    kind: Literal["number", "text", "date"]
    load: Callable[[Index], NDArray[Any]]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    group: str = ""
    chunks: tuple[int, ...] | None = None
    spelled: Callable[[Index], NDArray[Any]] | None = None
    dates: Callable[[str | None], Callable[[Index], NDArray[Any]]] | None = None

    @property
    def name(self) -> str:
        return self.path.removeprefix(f"{self.group}/") if self.group else self.path

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def varies(self) -> set[str]:
        """The dimensions along which it can change."""
        return {dim for dim, size in self.sizes.items() if size != 1}

    def attr(self, name: str) -> str:
        """An attribute as text, empty if there is none."""
        value = self.attrs.get(name, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    def take(self, selection: Selection, dims: Sequence[str]) -> NDArray[Any]:
        """Stored values, arranged to broadcast against an array on `dims`.

        Each of its other dimensions must have size one, or one index in `selection`.
        """
        cuts = (selection.get(dim, slice(None)) for dim in self.dims)
        values = self.load(tuple(c if isinstance(c, slice) else slice(c, c + 1) for c in cuts))
        order = [self.dims.index(dim) for dim in dims if dim in self.dims]
        shape = [values.shape[self.dims.index(dim)] if dim in self.dims else 1 for dim in dims]
        others = [k for k in range(len(self.dims)) if k not in order]
        return values.transpose(order + others).reshape(shape)

    def whole(self) -> NDArray[Any]:
        return self.load((slice(None),) * len(self.dims))


@dataclass(frozen=True, eq=False)
class Contents:
    """An open input: its variables by path, and its own attributes.

    Attributes:
        memo: What is slow to work out and is needed for every slice, such as a table's times.
        notes: What its format's reader has to tell a user.
        part_of: The table and the rows of it that these are, if they were taken from one.
    """

    variables: Mapping[str, Variable]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    tabular: bool = False
    memo: dict[Any, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    part_of: tuple[Contents, NDArray[np.intp]] | None = None

    @classmethod
    def of(cls, variables: Iterable[Variable], attrs: Mapping[str, Any]) -> Contents:
        return cls({variable.path: variable for variable in variables}, attrs)

    def find(self, name: str, group: str = "") -> Variable | None:
        """The variable that a user or an attribute means. Case and a header's units may differ."""
        for path in (f"{group}/{name}", name, name.lstrip("/")):
            if path in self.variables:
                return self.variables[path]
        spellings: list[Callable[[Variable], bool]] = [
            lambda variable: variable.name == name,
            lambda variable: plain(name) in (plain(variable.name), plain(variable.path)),
            lambda variable: plain(name) == plain(variable.attr("header")),
        ]
        for matches in spellings:
            found = list(filter(matches, self.variables.values()))
            if len(found) > 1:
                paths = listing(variable.path for variable in found)
                raise InputError(f"{name!r} could mean any of {paths}. Give one of them in full.")
            if found:
                return found[0]
        return None

    def named(self, name: str, option: str) -> Variable:
        """As `find`, but it must exist. A dimension without coordinates stands for its indices."""
        if found := self.find(name):
            return found
        for variable in self.variables.values():
            if name in variable.dims:
                return indices(name, variable.sizes[name])
        noun = "column" if self.tabular else "variable"
        raise InputError(
            f"There is no {noun} {name!r} for {option}. There are: {listing(self.variables)}."
        )

    def rows(self, chosen: NDArray[np.intp]) -> Contents:
        """Some rows of a table, whose columns can be read at any indices."""

        def narrowed(read: Any) -> Any:
            return read and (lambda index: read((chosen[index[0]],)))

        variables = {
            path: replace(v, shape=chosen.shape, load=narrowed(v.load), spelled=narrowed(v.spelled))
            for path, v in self.variables.items()
        }
        return replace(self, variables=variables, memo={}, part_of=(self, chosen))

    def renamed(self, dims: Mapping[str, str]) -> Contents:
        """The same contents, with other names for some dimensions."""
        if not dims:
            return self
        variables = {
            path: replace(variable, dims=tuple(dims.get(dim, dim) for dim in variable.dims))
            for path, variable in self.variables.items()
        }
        return replace(self, variables=variables)


def indices(dim: str, size: int) -> Variable:
    """A coordinate that counts from 0 along a dimension."""
    return Variable(dim, (dim,), (size,), "number", np.arange(size).__getitem__)


def plain(name: str) -> str:
    """A name without the differences that people do not see or mean: case and spacing."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def listing(names: Iterable[object]) -> str:
    """Names for a message, cut short if there are very many."""
    texts = [f"{name!s:.80}" for name in names]
    more = f" and {len(texts) - _MOST_LISTED:,} more" if len(texts) > _MOST_LISTED else ""
    return (", ".join(texts[:_MOST_LISTED]) or "none") + more


def as_text(values: NDArray[Any]) -> NDArray[Any]:
    """Bytes or strings as Python strings, without their padding."""

    def text(value: object) -> str:
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        return "" if value is None or value != value else str(value).strip(" \0")

    return np.array([text(value) for value in values.flat], object).reshape(values.shape)


def with_strings(variables: Iterable[Variable]) -> list[Variable]:
    """Join the arrays marked `characters` into strings along their last dimension.

    Where numbers lie along that dimension too, each character is a value, as in Argo's flags.
    """
    variables = list(variables)
    counted = {dim for variable in variables if variable.kind != "text" for dim in variable.dims}

    def joined(variable: Variable) -> Variable:
        if "characters" not in variable.attrs or counted >= set(variable.dims[-1:]):
            return variable

        def load(index: Index) -> NDArray[Any]:
            letters = np.ascontiguousarray(variable.load((*index, slice(None))), "S1")
            if not letters.shape[-1]:
                return np.zeros(letters.shape[:-1], "S1")
            return letters.view(f"S{letters.shape[-1]}")[..., 0]

        dims, shape = variable.dims[:-1], variable.shape[:-1]
        return replace(variable, dims=dims, shape=shape, load=load, chunks=None)

    return list(map(joined, variables))
