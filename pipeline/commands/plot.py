"""`krige plot`: a picture of one slice of a store, or of a place's series."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path, PurePosixPath
from typing import Any

from kriging.errors import InputError
from pipeline.terminal import say

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_DPI = 140


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("store", metavar="STORE", help="An output of `krige run`: a path or URL.")
    add(
        "-o", "--output", metavar="FILE", help="PNG, PDF, SVG or JPEG; by default STORE's name.png."
    )
    add(
        "--input",
        nargs="+",
        metavar="INPUT",
        help="What was kriged, to draw the observations themselves. Without it, the first panel "
        "shows the estimate in the cells that were observed.",
    )
    add(
        "--at",
        type=float,
        nargs="+",
        action="append",
        metavar=("X", "Y"),
        help="Draw this place's series with its interval, not a map. May be repeated.",
    )
    add(
        "--regions",
        nargs="*",
        metavar="NAME",
        help="Draw the series of these regions' means, or of all, with their intervals.",
    )
    add("--time", metavar="DATE", help="Such as 2024-06-03. By default the latest slice done.")
    add("--level", type=float, metavar="VALUE", help="A depth or height. By default the first.")
    add("--bbox", type=float, nargs=4, metavar=("W", "S", "E", "N"), help="Draw only this box.")
    switch = argparse.BooleanOptionalAction
    add("--log", action=switch, help="A logarithmic colour scale. By default, where it is due.")
    add("--cmap", metavar="NAME", help="A Matplotlib or cmocean colour map.")
    add("--land", action=switch, default=True, help="Draw land and its coast.")
    add("--hatch", action=switch, default=True, help="Hatch what the data say little about.")
    add("--title", metavar="TEXT", help="By default the variable and its date.")


def main(arguments: argparse.Namespace) -> int:
    """Draw a slice's observations, estimate and uncertainty side by side, or a series."""
    name = PurePosixPath(arguments.store.replace("\\", "/")).stem or "krige"
    path = Path(arguments.output or f"{name}.png")
    chosen = ("at", "regions", "time", "level", "bbox", "log", "cmap", "land", "hatch", "title")
    settings = {option: getattr(arguments, option) for option in chosen}
    title = save_picture(arguments.store, path, observations=arguments.input, **settings)
    say(f"{path}: {title}")
    return 0


def save_picture(store: str, path: Path, **settings: Any) -> str:
    """Draw a store into a file, with no window, and return the picture's title."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"The picture's name must end in {', '.join(_FORMATS)}, unlike {path}.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} to put the picture in.")
    from matplotlib.figure import Figure

    from pipeline.plotting.figure import plot

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # One for each letter of a name.
        figure = plot(store, figure=Figure(), **settings)
        figure.savefig(path, dpi=_DPI)
    return figure.get_suptitle()
