"""`krige demo`: the whole job on simulated data."""

import argparse
import shlex
from pathlib import Path

from kriging.errors import InputError
from pipeline.commands import DONE, run
from pipeline.commands.plot import save_picture
from pipeline.terminal import say

_WEEKS = 3
_OPTIONS = "--var chlorophyll --log --mask sea --series --workers 2 --overwrite"
_INPUT, _STORE, _PICTURE, _ABOUT = "simulated-weeks.nc", "maps.zarr", "demo.png", "ABOUT.txt"
# The first line marks the folder as the demo's own, so it must never change.
_MARK = "Made by `krige demo`."
_ABOUT_TEXT = f"""{_MARK}
The data here are simulated: they are not measurements. Only the coastline is real.
Running the demo again replaces these three, and touches nothing else.

{_INPUT:<20}cloudy weeks of chlorophyll, the truth beneath, and a mask of the sea
{_STORE:<20}the estimate and its variance; open it with xarray.open_zarr
{_PICTURE:<20}the last week: observations, estimate and uncertainty
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", default="krige-demo", help="By default, krige-demo."
    )


def main(arguments: argparse.Namespace) -> int:
    """Simulate a few cloudy ocean weeks, krige them, and draw one."""
    folder = Path(arguments.output)
    _claim(folder)
    from pipeline.samples import cloudy_weeks

    say(f"Simulating {_WEEKS} cloudy weeks of chlorophyll off Iberia. They are not measurements.")
    weeks, store, picture = (str(folder / name) for name in (_INPUT, _STORE, _PICTURE))
    cloudy_weeks(_WEEKS).to_netcdf(weeks)

    line = [weeks, "-o", store, *_OPTIONS.split()]
    say(f"\n$ krige run {shlex.join(line)}")
    parser = argparse.ArgumentParser()
    run.add_arguments(parser)
    if (status := run.main(parser.parse_args(line))) != DONE:
        return status

    say(f"\n$ krige plot {shlex.join([store, '--input', weeks, '-o', picture])}")
    save_picture(store, Path(picture), observations=weeks)
    say(f"\nLook at {picture}. The maps of the simulated weeks are in {store}.")
    return DONE


def _claim(folder: Path) -> None:
    """Take a new or empty folder, or one that the demo made before."""
    about = folder / _ABOUT
    ours = about.is_file() and about.read_bytes().startswith(_MARK.encode())
    if folder.exists() and not ours and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} exists, and the demo did not make it, so it is left alone. Name another "
            "folder with -o."
        )
    folder.mkdir(parents=True, exist_ok=True)
    if not ours:
        about.write_text(_ABOUT_TEXT, encoding="utf-8")
