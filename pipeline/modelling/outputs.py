"""The small files that `krige fit` and `krige validate` write."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from kriging.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_writable(path: str) -> None:
    """Refuse a path now, rather than after the work."""
    folder = Path(path).absolute().parent
    if os.path.isdir(path):
        raise InputError(f"{path!r} is a folder. Give the name of a file.")
    if not os.path.exists(path) and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write {path!r}: {str(folder)!r} is missing or read-only.")


def check_picture(path: str) -> None:
    """The same, for a picture."""
    if Path(path).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot must end in one of {', '.join(_PICTURES)}, unlike {path!r}.")
    check_writable(path)


@contextmanager
def picture(path: str, inches: tuple[float, float]) -> Iterator["Axes"]:
    """Axes to draw on, which are then saved. No screen is needed."""
    from matplotlib.figure import Figure

    figure = Figure(inches, layout="constrained")
    yield figure.subplots()
    figure.savefig(path, dpi=150)
