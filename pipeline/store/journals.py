"""The journal of chemistry that has not ended, as a piece. It only saves time, so one that will not do is ignored."""

from contextlib import suppress

import numpy as np
import xarray as xr

from ..identity import IDENTITY
from .disk.folder import DamagedPiece
from .writing import Store


def save_journal(store: Store, chemistry: str, content: bytes) -> None:
    journal = xr.Dataset({"npz": ("byte", np.frombuffer(content, np.uint8))}, attrs={"identity": IDENTITY})
    store.save(_piece(chemistry), {"": journal})


def read_journal(store: Store, chemistry: str) -> bytes | None:
    with suppress(DamagedPiece):
        nodes = store.load(_piece(chemistry))
        if nodes and nodes[""].attrs["identity"] == IDENTITY:  # other code may take other steps
            return nodes[""]["npz"].to_numpy().tobytes()
    return None


def drop_journal(store: Store, chemistry: str) -> None:
    store.remove(_piece(chemistry))


def _piece(chemistry: str) -> str:
    return f"journal/{chemistry.partition('/')[2]}"
