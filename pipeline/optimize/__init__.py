"""Energy minimisation of the Jastrow parameters and CSF coefficients by the stabilised linear method."""

from .iterations import optimize, optimized_trial

__all__ = ["optimize", "optimized_trial"]
