"""Sizes above which input is refused before it can exhaust memory. Each lies well above real use."""

from typing import NamedTuple

from ..errors import InputError


class Limit(NamedTuple):
    most: int
    what: str

    def check(self, found: int, remedy: str = "") -> None:
        if found > self.most:
            advice = f"; {remedy}" if remedy else ""
            raise InputError(f"{found:,} {self.what} are more than the limit of {self.most:,}{advice}")


STUDY_BYTES = Limit(2_000_000, "bytes")
TEXT_BYTES = Limit(16_000_000, "bytes")  # XYZ and basis files
MOLDEN_BYTES = Limit(256_000_000, "bytes")  # 3,000 orbitals of 3,000 coefficients
BINARY_BYTES = Limit(2_000_000_000, "bytes")  # TREXIO and PySCF checkpoints
ATOMS = Limit(500, "atoms")
ELECTRONS = Limit(1_000, "electrons")
BASIS_FUNCTIONS = Limit(3_000, "basis functions")
PRIMITIVES = Limit(64, "primitive Gaussians in one shell")  # the most that libcint takes
ORBITALS = Limit(2 * BASIS_FUNCTIONS.most, "orbitals")  # both spins of an unrestricted set
DETERMINANTS = Limit(5_000_000, "determinants")
OCCUPIED_ENTRIES = Limit(200_000_000, "determinants times electrons")
WALKERS = Limit(1_000_000, "walkers")
WALKER_ELECTRONS = Limit(50_000_000, "walkers times electrons")  # 1.2 GB of positions
SERIES = Limit(1_000, "studies in one series")
