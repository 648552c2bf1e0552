"""Bundled studies, geometries, published energies and finished results."""
