"""What cannot fit into ``max_memory`` is refused before any of it is allocated."""

from __future__ import annotations

# The N × N matrices that each kind of run holds at its peak, for one spin.
_MATRICES = {"uniform lattice": 25, "lattice": 90, "molecule": 120, "supercell": 120}
# The MB that it may always take. A tiny max_memory is how one asks PySCF for a direct SCF.
_ALLOWANCE = {"uniform lattice": 50, "lattice": 50, "molecule": 500, "supercell": 50}
# The arrays of N³ floats that a functional of the orbitals holds, if it stores the integrals.
STORED_CUBES = 15
# The N × N arrays that it holds for each active orbital, if it does not.
_STREAMED_ARRAYS = 3
# Its arrays of N³ floats on a small lattice, and its N × N matrices on a large one.
_ON_SITE_CUBES = 3
_ON_SITE_MATRICES = 120
# The MB that a functional of the orbitals may always take.
_ORBITAL_ALLOWANCE = 50
# Larger batches of integrals than this many floats save no more time.
_LARGEST_BATCH = 2**24
_MB_PER_FLOAT = 8e-6


def floats_in(max_memory: float) -> float:
    return max_memory / _MB_PER_FLOAT


def batch_floats(spare: float) -> int:
    """The floats for one batch of integrals, out of the ``spare`` ones."""
    return int(min(_LARGEST_BATCH, max(0, spare / 3)))


def refuse_excess(what: str, floats: int, max_memory: float, cure: str) -> None:
    need = floats * _MB_PER_FLOAT
    if need > max_memory:
        raise MemoryError(
            f"{what} needs about {need:.0f} MB, but max_memory is {max_memory:.0f} MB. {cure}"
        )


def refuse_large_run(kind: str, size: int, channels: int, max_memory: float) -> None:
    floats = _MATRICES[kind] * channels * size**2
    if floats * _MB_PER_FLOAT > _ALLOWANCE[kind]:
        unit = "sites" if "lattice" in kind else "orbitals"
        cure = f"Raise it, or take fewer {'k-points' if kind == 'supercell' else unit}."
        refuse_excess(f"A {kind} of {size} {unit}", floats, max_memory, cure)


def streamed_floats(size: int, active: int) -> int:
    """Those of a functional of the orbitals that reads the mean field's fit in place."""
    return (_STREAMED_ARRAYS * active + _MATRICES["molecule"]) * size**2


def on_site_floats(size: int, with_operators: bool) -> int:
    """Those of a functional of the orbitals on a lattice."""
    return _ON_SITE_CUBES * size**3 if with_operators else _ON_SITE_MATRICES * size**2


def floats_for_orbitals(max_memory: float) -> float:
    """What a functional of the orbitals or of amplitudes may take."""
    return floats_in(max(_ORBITAL_ALLOWANCE, max_memory))


def fits_orbital_run(floats: int, max_memory: float) -> bool:
    return floats <= floats_for_orbitals(max_memory)


def refuse_large_orbital_run(floats: int, size: int, on_site: bool, max_memory: float) -> None:
    if fits_orbital_run(floats, max_memory):
        return
    cure = 'Raise it, or take a smaller system or "muller".'
    if not on_site:
        cure += " Density fitting needs the least, with weak_per_pair=1."
    what = f"This functional, on {size} {'sites' if on_site else 'orbitals'},"
    refuse_excess(what, floats, max_memory, cure)


def refuse_many_vectors(floats: int, max_memory: float) -> None:
    """For Cholesky vectors, whose number is known only as they are made."""
    if floats * _MB_PER_FLOAT > _ORBITAL_ALLOWANCE:
        what = "The part of the factorised integrals that is made so far"
        refuse_excess(what, floats, max_memory, 'Raise it, or take a smaller basis or "muller".')


def refuse_many_amplitudes(
    floats: int, size: int, on_site: bool, max_memory: float, is_counted: bool = True
) -> None:
    """Until the number of vectors ``is_counted``, ``floats`` has the fewest there can be."""
    if fits_orbital_run(floats, max_memory):
        return
    cure = "Raise it, or take fewer sites."
    if not on_site:
        cure = "Raise it, or take density fitting, frozen or a smaller basis."
    if not (on_site or is_counted):
        cure = f"With all of its integrals it can need twice as much. {cure}"
    what = f"This functional, on {size} {'sites' if on_site else 'orbitals'},"
    refuse_excess(what, floats, max_memory, f"{cure} diva.AC0 needs far less.")


def refuse_large_response(floats: int, size: int, max_memory: float) -> None:
    if not fits_orbital_run(floats, max_memory):
        cure = "Raise it, or take fewer states, frozen or a smaller basis."
        refuse_excess(f"The response of {size} orbitals", floats, max_memory, cure)


def refuse_large_fit(floats: int, max_memory: float) -> None:
    if not fits_orbital_run(floats, max_memory):
        refuse_excess("Holding the factorised integrals", floats, max_memory, "Raise it.")


def refuse_large_triples(floats: int, max_memory: float) -> None:
    if not fits_orbital_run(floats, max_memory):
        refuse_excess("The triples correction", floats, max_memory, "Raise it.")


def refuse_large_correction(floats: int, max_memory: float, cure: str) -> None:
    if floats * _MB_PER_FLOAT > _ORBITAL_ALLOWANCE:
        refuse_excess("AC0", floats, max_memory, f"Raise it, or take {cure}.")


def refuse_large_forces(floats: int, max_memory: float, by_orbital: bool) -> None:
    """``floats`` is the need of the smallest batches. The allowance is that of the run."""
    allowance = _ORBITAL_ALLOWANCE if by_orbital else _ALLOWANCE["molecule"]
    if floats * _MB_PER_FLOAT > allowance:
        refuse_excess(
            "The nuclear gradient", floats, max_memory, "Raise it, or take a smaller basis."
        )
