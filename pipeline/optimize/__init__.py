"""Energy minimisation of the Jastrow parameters, CSF coefficients and orbitals."""

from .iterations import optimize, optimized_trial

__all__ = ["optimize", "optimized_trial"]
