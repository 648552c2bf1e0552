"""Prefect tasks, one for each stage, and the farming of their walker blocks to Dask."""
