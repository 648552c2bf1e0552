"""Variational and diffusion Monte Carlo, as segments of walker blocks."""

from .dmc import run_dmc
from .vmc import run_vmc

__all__ = ["run_dmc", "run_vmc"]
