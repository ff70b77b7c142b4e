"""What cannot fit into ``max_memory`` is refused before any of it is allocated."""

from __future__ import annotations

# For each kind of run: the square matrices that it holds at its peak, for one spin, and the
# MB that it may always take. A tiny max_memory is how one asks PySCF for a direct SCF.
_RUNS = {"uniform lattice": (25, 50), "lattice": (90, 50), "molecule": (120, 500)}
# The same for a functional of the orbitals, in arrays of N³ floats, by whether it is on-site.
_CUBES, _CUBE_ALLOWANCE = {True: 3, False: 15}, 50
_MB_PER_FLOAT = 8e-6


def refuse_excess(what: str, floats: int, max_memory: float, cure: str) -> None:
    need = floats * _MB_PER_FLOAT
    if need > max_memory:
        raise MemoryError(
            f"{what} needs about {need:.0f} MB, but max_memory is {max_memory:.0f} MB. {cure}"
        )


def refuse_large_run(kind: str, size: int, channels: int, max_memory: float) -> None:
    matrices, allowance = _RUNS[kind]
    floats = matrices * channels * size**2
    if floats * _MB_PER_FLOAT > allowance:
        unit = "orbitals" if kind == "molecule" else "sites"
        cure = f"Raise it, or take fewer {unit}."
        refuse_excess(f"A {kind} of {size} {unit}", floats, max_memory, cure)


def refuse_large_orbital_run(on_site: bool, size: int, max_memory: float) -> None:
    floats = _CUBES[on_site] * size**3
    if floats * _MB_PER_FLOAT > _CUBE_ALLOWANCE:
        what = f"This functional, on {size} {'sites' if on_site else 'orbitals'},"
        refuse_excess(what, floats, max_memory, 'Raise it, or take a smaller system or "muller".')
