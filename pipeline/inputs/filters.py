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
from pipeline.grids.time_encoding import ORDINARY
from pipeline.inputs import missing_codes
from pipeline.inputs.cf import flags, time_values
from pipeline.inputs.cf.dates import NO_TIME, Ticks, is_date
from pipeline.inputs.cf.packing import unpack
from pipeline.inputs.cf.time_values import instant
from pipeline.inputs.data_model import Floats, Selection, Variable, as_text, listing, plain

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ].+)?")
_FORM = re.compile(r"\s*([^<>=!]*[^<>=!\s])\s*(<=|>=|==|!=|<|>|=)\s*([^<>=]*[^<>=\s])\s*")


@dataclass(frozen=True)
class Test:
    """One comparison. With several values, == asks for any of them and != for none.

    >>> Test.parse("l2_flags != LAND, CLDICE")
    Test(name='l2_flags', relation='!=', values=('LAND', 'CLDICE'), date_order=None)
    """

    __test__ = False  # Not one of pytest's.

    name: str
    relation: str
    values: tuple[str, ...]
    date_order: str | None = None

    @classmethod
    def parse(cls, text: str, date_order: str | None = None) -> Test:
        match = _FORM.fullmatch(text)
        values = tuple(value.strip(" '\"") for value in match[3].split(",")) if match else ()
        if not match or not all(values) or (match[2] in _ORDERINGS and len(values) > 1):
            raise InputError(
                "--where must be a name, one of < <= == != >= > and a value, as in "
                f"'quality_level>=5' or 'l2_flags!=LAND,CLDICE', not {text!r:.80}. "
                "Quote it in a shell, and repeat --where for more tests."
            )
        return cls(match[1], "==" if match[2] == "=" else match[2], values, date_order)

    def __str__(self) -> str:
        return f"{self.name}{self.relation}{','.join(self.values)}"

    def passes(self, variable: Variable, selection: Selection, dims: Sequence[str]) -> NDArray[Any]:
        """Where the test holds, arranged as by `Variable.take`. A missing value never passes."""
        stored = variable.take(selection, dims)
        ordered = self.relation in _ORDERINGS and _number(self.values[0]) is None
        # A date that is tested for equality may be typed as the column has it.
        in_iso = all(map(_ISO.fullmatch, self.values)) and bool(variable.dates)
        dated = variable.kind == "text" and (ordered or in_iso) and is_date(self.values[0])
        if dated and variable.dates:
            ticks = replace(variable, load=variable.dates(self.date_order)).take(selection, dims)
            return self._on_dates(ticks, variable)
        if dated or time_values.has_dates(variable):
            return self._on_dates(time_values.decode(stored, variable, self.date_order), variable)
        if variable.kind == "text":
            return self._on_text(as_text(stored), variable)
        values, invalid = unpack(stored, variable.attrs)
        values[invalid] = np.nan
        numbers = [
            _number(value, characters=flags.are_characters(variable)) for value in self.values
        ]
        # A table's column of flags may hold letters among its digits.
        letters = variable.spelled if self.relation not in _ORDERINGS else None
        words = [value for value, n in zip(self.values, numbers, strict=True) if n is None]
        if any(len(word) > 1 or not letters for word in words):
            return self._on_flags(stored, values, variable)
        if self.relation in _ORDERINGS:
            values = missing_codes.without_codes(values)  # A depth of -999 is not shallow.
        passing = self._on_numbers(values, [n for n in numbers if n is not None], stored)
        if letters and (unread := np.isnan(stored)).any():
            cells = replace(variable, load=letters).take(selection, dims)
            passing[unread] = self._on_text(as_text(cells[unread]), variable)
        return passing

    def check(self, variable: Variable) -> None:
        """Refuse a test that makes no sense for a variable, without reading that."""
        blank = np.zeros((), {"number": "f8", "text": "U1", "date": "M8[s]"}[variable.kind])
        empty = replace(variable, dims=(), shape=(), load=lambda _: blank, dates=None)
        self.passes(empty, {}, ())

    def _any(self, matches: Sequence[Any], known: Any) -> NDArray[np.bool_]:
        return np.asarray(known & (np.any(matches, axis=0) == (self.relation == "==")))

    def _on_numbers(
        self, values: Floats, numbers: Sequence[float], stored: NDArray[Any]
    ) -> NDArray[np.bool_]:
        # A packed or single-precision 0.1 is not quite the 0.1 that was typed.
        slack = np.where(values == np.rint(values), 0.0, 2e-7 * np.abs(values))

        def excess(number: float) -> Any:
            if stored.dtype.kind in "iu" and abs(number) >= 2**53:  # Floats skip such integers.
                return np.where(np.isnan(values), np.nan, 1 * (stored > number) - (stored < number))
            return np.where(np.abs(values - number) <= slack, 0.0, values - number)

        if self.relation in _ORDERINGS:
            return np.asarray(_ORDERINGS[self.relation](excess(numbers[0]), 0))
        return self._any([excess(number) == 0 for number in numbers], np.isfinite(values))

    def _on_dates(self, ticks: Ticks, variable: Variable) -> NDArray[np.bool_]:
        calendar = time_values.calendar_of(variable)
        try:
            # A bare year would be its first instant, which == and <= do not mean.
            wanted = [instant("" if len(text) < 6 else text, calendar) for text in self.values]
        except ValueError:
            kind = "" if calendar == ORDINARY else f" of the {calendar} calendar,"
            raise InputError(
                f"In --where {str(self)!r}, give a date{kind} such as 2024-01-30."
            ) from None
        if self.relation in _ORDERINGS:
            return np.asarray((ticks != NO_TIME) & _ORDERINGS[self.relation](ticks, wanted[0]))
        return self._any([ticks == tick for tick in wanted], ticks != NO_TIME)

    def _on_text(self, texts: NDArray[Any], variable: Variable) -> NDArray[np.bool_]:
        known = (texts != "") & (texts != variable.attr("_FillValue"))
        named = dict(zip(map(plain, flags.meanings(variable)), flags.codes(variable), strict=False))
        values = [str(named.get(plain(value), value)) for value in self.values]
        if self.relation in _ORDERINGS:
            if (number := _number(values[0])) is None:
                raise InputError(f"In --where {str(self)!r}, words can only be == or !=.")
            numbers = np.array([_number(text) for text in texts.flat], float).reshape(texts.shape)
            return np.asarray(known & self._on_numbers(numbers, [number], numbers))
        present = set(texts.flat)
        # Letter case is free, unless it is what tells two flags apart.
        loose = {plain(value) for value in values if len(value) > 1 or value not in present}
        wanted = {text for text in present if text in values or plain(text) in loose}
        found = np.fromiter((text in wanted for text in texts.flat), bool, texts.size)
        return self._any([found.reshape(texts.shape)], known)

    def _on_flags(
        self, stored: NDArray[Any], values: Floats, variable: Variable
    ) -> NDArray[np.bool_]:
        """CF flags by their meanings: whole values, bits, or values under a mask of bits."""
        meanings = flags.meanings(variable)
        for value in self.values:
            if plain(value) not in map(plain, meanings):
                choices = f" or one of its flags: {listing(meanings)}" if meanings else ""
                raise InputError(f"In --where {str(self)!r}, {value!r} must be a number{choices}.")
        chosen = [k for k, name in enumerate(meanings) if plain(name) in map(plain, self.values)]
        if not flags.masks(variable):
            return self._on_numbers(values, [flags.codes(variable)[k] for k in chosen], stored)
        if self.relation in _ORDERINGS:
            raise InputError(f"In --where {str(self)!r}, flags can only be set (==) or not (!=).")
        return self._any(flags.are_set(stored, variable, chosen), np.isfinite(values))


def _number(text: str, *, characters: bool = False) -> float | None:
    if characters and len(text) == 1:
        return ord(text.upper())
    try:
        whole = re.fullmatch(r"[+-]?\d{1,20}", text)
        return int(text) if whole else float({"true": 1, "false": 0}.get(text.lower(), text))
    except ValueError:
        return None
