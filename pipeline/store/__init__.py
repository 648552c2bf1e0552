"""The Zarr store of a run: the only code that knows its layout, which docs/store.md describes."""

from .reading import open_run, open_series, pack_run

__all__ = ["open_run", "open_series", "pack_run"]
