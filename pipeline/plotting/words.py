"""The words on a picture. They come from the user's files, so they are never read as markup."""

from typing import Any

from pipeline.terminal import printable

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def quantity_of(source: str, attrs: Any) -> str:
    """The most telling of a variable's names."""
    long_name = str(attrs.get("long_name", source)).removesuffix(", kriged")
    standard_name = str(attrs.get("standard_name", source)).replace("_", " ")
    return standard_name if long_name == source and "standard_name" in attrs else long_name


def with_units(name: str, attrs: Any) -> str:
    units = str(attrs.get("source_units") or attrs.get("units", ""))
    return name if units in ("", "1") else f"{name} ({units})"


def plain(text: str, width: int) -> str:
    text = printable(" ".join(text.split()))
    return text if len(text) <= width else text[: width - 1] + "…"
