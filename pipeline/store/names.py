"""Names from other people's files, made fit to be folders of a store and netCDF variables."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

# Short enough for any file system's 255 bytes, with the longest suffix added.
_LONGEST = 160
_RESERVED = ("zarr.json", "con", "prn", "aux", "nul")


def harmless(name: object) -> str:
    """A name that stays one plain path component on every system. Ordinary names are unchanged.

    >>> [harmless(name) for name in ("chlor_a", "température de l-eau", "../../x", "mg/m3", "")]
    ['chlor_a', 'température de l-eau', 'x', 'mg_m3', 'unnamed']
    """
    text = unicodedata.normalize("NFC", str(name))
    text = re.sub(r"[^\w .()+,=@°-]", "_", text)
    # Zarr keeps a leading "." and "__" for itself, and netCDF wants a letter or digit first.
    text = re.sub(r"^(?!_[^\W_])[\W_]+", "", text)
    return text.encode()[:_LONGEST].decode(errors="ignore").rstrip(". ") or "unnamed"


def is_one_folder(name: object) -> bool:
    """Whether a name read back from a store stays directly inside it."""
    return isinstance(name, str) and re.fullmatch(r"\w[^/\\:]*", name) is not None


class Namer:
    """Hands out harmless names that differ from each other, whatever their letter case.

    >>> namer = Namer(["status", "noise_variance"])
    >>> namer.take("Status", "_kriged"), namer.take("noise", "_kriged", ["", "_variance"])
    ('Status_kriged', 'noise_kriged')
    """

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {name.casefold() for name in (*taken, *_RESERVED)}

    def take(self, name: object, escape: str, endings: Sequence[str] = ("",)) -> str:
        """Reserve a name with each of `endings`, adding `escape` to it until all are free."""
        stem = harmless(name)
        while not self._taken.isdisjoint(family := {(stem + end).casefold() for end in endings}):
            stem += escape
        self._taken |= family
        return stem
