"""Arrays and a JSON header as the bytes of one NumPy .npz file. Equal content gives equal bytes."""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
# What reading raises if the bytes are anything else, or are cut short.
UNREADABLE = (zipfile.BadZipFile, zipfile.zlib.error, EOFError, KeyError, TypeError, ValueError)  # type: ignore[attr-defined]


def pack(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> bytes:
    text = np.frombuffer(json.dumps(header, sort_keys=True).encode(), np.uint8)
    with zipfile.ZipFile(
        buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as file:
        for name, array in {"header": text, **arrays}.items():
            with file.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)
    return buffer.getvalue()


def unpack(content: bytes) -> tuple[dict[str, Any], Arrays]:
    with zipfile.ZipFile(io.BytesIO(content)) as file:
        arrays = {
            name.removesuffix(".npy"): np.lib.format.read_array(file.open(name), allow_pickle=False)
            for name in file.namelist()
        }
    return json.loads(arrays.pop("header").tobytes()), arrays
