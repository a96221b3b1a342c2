"""The tests of --where: a name, a comparison, and numbers, words, dates or names of flags."""

from __future__ import annotations

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.inputs.cf import times
from pipeline.inputs.cf.dates import NO_TIME, parse_dates
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.variables import Floats, Selection, Variable, as_text, listing, plain

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_FORM = re.compile(r"\s*([^<>=!]*[^<>=!\s])\s*(<=|>=|==|!=|<|>|=)\s*([^<>=]*[^<>=\s])\s*")


@dataclass(frozen=True)
class Test:
    """One comparison. With several values, == asks for any of them and != for none.

    >>> Test.parse("l2_flags != LAND, CLDICE")
    Test(name='l2_flags', relation='!=', values=('LAND', 'CLDICE'))
    """

    __test__ = False  # Not one of pytest's.

    name: str
    relation: str
    values: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> Test:
        match = _FORM.fullmatch(text)
        values = tuple(value.strip(" '\"") for value in match[3].split(",")) if match else ()
        if not match or not all(values) or (match[2] in _ORDERINGS and len(values) > 1):
            raise InputError(
                "--where must be a name, one of < <= == != >= > and a value, as in "
                f"'quality_level>=5' or 'l2_flags!=LAND,CLDICE', not {text!r:.80}. "
                "Quote it in a shell, and repeat --where for more tests."
            )
        return cls(match[1], "==" if match[2] == "=" else match[2], values)

    def __str__(self) -> str:
        return f"{self.name}{self.relation}{','.join(self.values)}"

    def passes(self, variable: Variable, selection: Selection, dims: Sequence[str]) -> NDArray[Any]:
        """Where the test holds, arranged as by `Variable.take`. A missing value never passes."""
        if times.has_dates(variable):
            return self._on_dates(variable.take(selection, dims), variable)
        if variable.kind == "text":
            return self._on_text(as_text(variable.take(selection, dims)))
        values = read_values(variable, selection, dims)
        if None in (numbers := list(map(_number, self.values))):
            return self._on_flags(values, variable)
        return self._on_numbers(values, numbers)

    def check(self, variable: Variable) -> None:
        """Refuse a test that makes no sense for a variable, without reading that."""
        blank = np.zeros((), {"number": "f8", "text": "U1", "date": "M8[s]"}[variable.kind])
        self.passes(replace(variable, dims=(), shape=(), load=lambda _: blank), {}, ())

    def _any(self, matches: Sequence[Any], known: Any) -> NDArray[np.bool_]:
        return np.asarray(known & (np.any(matches, axis=0) == (self.relation == "==")))

    def _on_numbers(self, values: Floats, numbers: Sequence[Any]) -> NDArray[np.bool_]:
        # A packed or single-precision 0.1 is not quite the 0.1 that was typed.
        slack = np.where(values == np.rint(values), 0.0, 2e-7 * np.abs(values))
        gaps = [np.where(np.abs(values - n) <= slack, 0.0, values - n) for n in numbers]
        if self.relation in _ORDERINGS:
            return np.asarray(_ORDERINGS[self.relation](gaps[0], 0))
        return self._any([gap == 0 for gap in gaps], np.isfinite(values))

    def _on_dates(self, stored: NDArray[Any], variable: Variable) -> NDArray[np.bool_]:
        ticks, wanted = times.decode(stored, variable), parse_dates(self.values).tolist()
        if NO_TIME in wanted:
            raise InputError(f"In --where {str(self)!r}, give a date such as 2024-01-31.")
        wanted = [times.in_calendar(tick, times.calendar_of(variable)) for tick in wanted]
        if self.relation in _ORDERINGS:
            return np.asarray((ticks != NO_TIME) & _ORDERINGS[self.relation](ticks, wanted[0]))
        return self._any([ticks == tick for tick in wanted], ticks != NO_TIME)

    def _on_text(self, texts: NDArray[Any]) -> NDArray[np.bool_]:
        if self.relation in _ORDERINGS:
            if (number := _number(self.values[0])) is None:
                raise InputError(f"In --where {str(self)!r}, words can only be == or !=.")
            numbers = np.array([_number(text) for text in texts.flat], float)
            return self._on_numbers(numbers.reshape(texts.shape), [number])
        wanted = set(map(plain, self.values))
        matching = {text: plain(text) in wanted for text in set(texts.flat)}
        found = np.fromiter(map(matching.get, texts.flat), bool, texts.size).reshape(texts.shape)
        return self._any([found], texts != "")

    def _on_flags(self, values: Floats, variable: Variable) -> NDArray[np.bool_]:
        """CF flags by their meanings: whole values, bits, or values under a mask of bits."""
        meanings = variable.attr("flag_meanings").split()
        masks, codes = (np.ravel(variable.attrs.get(f"flag_{k}", [])) for k in ("masks", "values"))
        named = dict(zip(map(plain, meanings), range(max(len(masks), len(codes))), strict=False))
        for value in self.values:
            if plain(value) not in named:
                choices = (
                    f" or one of its flags: {listing(meanings[: len(named)])}" if named else ""
                )
                raise InputError(f"In --where {str(self)!r}, {value!r} must be a number{choices}.")
        chosen = [k for k, name in enumerate(meanings) if plain(name) in map(plain, self.values)]
        if not len(masks):
            return self._on_numbers(values, [float(codes[k]) for k in chosen])
        if self.relation in _ORDERINGS:
            raise InputError(f"In --where {str(self)!r}, flags can only be set (==) or not (!=).")
        bits = np.nan_to_num(values).astype(np.int64)
        matches = [
            bits & int(masks[k]) == int(codes[k]) if len(codes) else bits & int(masks[k]) != 0
            for k in chosen
        ]
        return self._any(matches, np.isfinite(values))


def _number(text: str) -> float | None:
    try:
        return float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return None
