"""Files that people and other programs write: XYZ, basis sets, TREXIO, Molden, PySCF checkpoints."""
