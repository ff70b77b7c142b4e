"""Which mean fields DIVA can take, and a private copy of the one that it was given."""

from __future__ import annotations

import tempfile
from contextlib import suppress
from typing import IO, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pyscf import gto, lib, scf

from pyscf_diva.density import Array, as_array, is_real
from pyscf_diva.hamiltonian.solvent import refuse_other_solvents

MeanField: TypeAlias = scf.hf.SCF


def is_periodic(mf: MeanField) -> bool:
    """Whether it is one of PySCF's mean fields for crystals."""
    return isinstance(mf, scf.hf.SCF) and hasattr(type(mf), "kpts") and "cell" in vars(mf)


def has_k_points(mf: MeanField) -> bool:
    return is_periodic(mf) and mf.istype("KSCF")


def has_k_symmetry(mf: MeanField) -> bool:
    """Whether it works on the irreducible k-points alone."""
    return has_k_points(mf) and not isinstance(mf.kpts, np.ndarray)


def as_given(mf: MeanField) -> MeanField:
    """The periodic mean field that a ``Supercell`` stands for. Any other stays as it is."""
    return vars(mf).get("periodic", mf)


def refuse_periodic(mf: MeanField, what: str, cure: str) -> None:
    """``mf`` may also be the ``Supercell`` of a periodic mean field."""
    if hasattr(mf.mol, "lattice_vectors"):
        raise NotImplementedError(f"{what} is not built for periodic cells. {cure}")


def _refuse_unsupported_cell(mf: MeanField) -> None:
    if not is_periodic(mf):
        raise NotImplementedError(
            f"{type(mf)} is a molecular mean field, but holds a cell. Use cell.RHF() or "
            "cell.KRHF(kpts=...), or for a molecule cell.to_mol()."
        )
    if not any(map(mf.istype, ("RHF", "UHF", "KRHF", "KUHF"))):
        raise NotImplementedError(
            f"{type(mf)} is not supported: it mixes the spins. Use RHF, UHF, KRHF or KUHF."
        )


def refuse_unsupported(mf: MeanField) -> None:
    """Raise at once for the kinds of mean field whose energy we would get wrong."""
    if not isinstance(mf, scf.hf.SCF):
        raise TypeError(
            f"DIVA takes a PySCF mean field, not a {type(mf).__name__}. "
            "Pass mol.RHF(), mol.UHF() or diva.lattice.hubbard(...)."
        )
    if hasattr(mf.mol, "lattice_vectors"):
        _refuse_unsupported_cell(mf)
        return
    if getattr(mf, "with_solvent", None) is not None:
        refuse_other_solvents(mf.with_solvent)
    if hasattr(type(mf), "energy_ewald"):
        raise NotImplementedError(
            "Periodic QM/MM is not supported: its Ewald term is in neither h nor J and K. "
            "Use qmmm.mm_charge(mf, coords, charges) with a finite set of charges."
        )
    if not isinstance(mf, (scf.hf.RHF, scf.uhf.UHF)):
        raise NotImplementedError(
            f"{type(mf)} is not supported: GHF, spinor and Dirac mean fields mix "
            "the spins. Use RHF, ROHF or UHF, with mf.sfx2c1e() for scalar relativity."
        )


def refuse_fractional(name: str, counts: Array | float, tolerance: float = 1e-12) -> None:
    if not np.all(abs(counts - np.round(counts)) <= tolerance):
        raise NotImplementedError(
            f"{name} is {counts}, but fractional electron counts are not supported. "
            "Give a whole number of electrons for each spin."
        )


def spin_counts(mf: MeanField) -> tuple[int, ...]:
    """The electrons in each channel: one number for a closed shell, else two."""
    mol = molecule_of(mf)
    is_open = isinstance(mf, (scf.uhf.UHF, scf.rohf.ROHF))
    chosen = vars(mf).get("_nelec")
    if chosen is None:
        chosen = vars(mf).get("nelec")
    if chosen is not None:
        refuse_fractional("mf.nelec", chosen)
        if is_open:
            return tuple(round(count) for count in chosen)
    if mol.charge % 1 and mol._nelectron is None:  # PySCF would round it
        refuse_fractional("The count from mol.charge", mol.atom_charges().sum() - mol.charge)
    refuse_fractional("mol.nelectron", mol.nelectron)
    refuse_fractional("mol.spin", mol.spin)
    if mol.nelectron < 0 or (mol.nelectron - mol.spin) % 2 or (mol.spin and not is_open):
        raise ValueError(
            f"The electron count {mol.nelectron} does not fit spin = {mol.spin} in "
            f"{type(mf).__name__}. For an open shell set mol.spin, and use UHF or ROHF."
        )
    if is_open:
        return tuple(round(count) for count in mol.nelec)
    return (round(mol.nelectron / 2),)


def molecule_of(mf: MeanField) -> gto.Mole:
    """The molecule whose energy ``mf`` minimises.

    A ``newton()`` solver may keep a smaller basis for its Hessian as its own ``mol``.
    """
    return vars(mf).get("_scf", mf).mol


def without_newton(mf: MeanField) -> MeanField:
    """The mean field whose energy a ``newton()`` solver minimises, with the solver's results."""
    plain = mf.remove_soscf()
    if plain is not mf:
        inner = mf._scf
        if inner.mol is not mf.mol or vars(inner).get("_eri") is not None:
            plain.mol = inner.mol
            plain._eri = vars(inner).get("_eri")
            plain._opt = inner._opt
    return plain


def _scratch_file() -> IO[bytes]:
    return tempfile.NamedTemporaryFile(dir=lib.param.TMPDIR)


def _guess_in_chkfile(mf: MeanField) -> Array | str:
    """The density of ``init_guess="chkfile"``. Without one, PySCF too takes its default."""
    if mf.chkfile and mf.mol.natm:
        with suppress(OSError, KeyError, TypeError):  # the last is for a file without SCF results
            dm = np.array(mf.init_guess_by_chkfile())
            return np.asarray(mf.kpts.transform_dm(dm)) if has_k_symmetry(mf) else dm
    return str(scf.hf.SCF.init_guess)


def parts_of(holder: lib.StreamObject) -> dict[str, lib.StreamObject]:
    """``with_df``, ``with_x2c``, ``grids`` and the like, by name."""
    return {
        name: part
        for name, part in vars(holder).items()
        if isinstance(part, lib.StreamObject) and not isinstance(part, gto.MoleBase)
    }


def _copy_parts(holder: lib.StreamObject) -> None:
    for name, part in parts_of(holder).items():
        setattr(holder, name, part.copy())


def detached(mf: MeanField) -> MeanField:
    """A copy that shares the large arrays, but none of the caches that PySCF fills."""
    original = without_newton(mf)
    copy = original.copy()
    _copy_parts(copy)
    for part in parts_of(copy).values():  # a fit has its own grid or k-points
        _copy_parts(part)
    if hasattr(getattr(copy, "with_df", None), "_rsh_df"):
        copy.with_df._rsh_df = {}
        # A periodic fit needs a file, which must not be the user's.
        copy.with_df._cderi_to_save = _scratch_file() if is_periodic(mf) else None
        if hasattr(copy.with_df, "task_list"):  # an older multigrid frees it with each copy
            copy.with_df.task_list = None
    solvent = vars(copy).get("with_solvent")
    if solvent:  # it keeps its charges in a dict
        for name, part in list(vars(solvent).items()):
            if isinstance(part, dict):
                vars(solvent)[name] = dict(part)
    copy._opt = dict(original._opt or {None: None})
    copy.scf_summary = dict(original.scf_summary)
    if isinstance(copy.init_guess, str) and copy.init_guess.lower().startswith("chk"):
        copy.init_guess = _guess_in_chkfile(copy)
    copy.chkfile = None
    return copy


def without_symmetry(mf: MeanField) -> MeanField:
    """A copy in the group C1, which also suits PySCF's symmetry-adapted classes."""
    copy = detached(mf)
    copy.irrep_nelec = {}
    copy.mol = mf.mol.copy()
    copy.mol.symmetry = "C1"
    copy.mol.symmetry_subgroup = None
    copy.mol.build(dump_input=False, parse_arg=False)
    return copy


def long_range(mf: MeanField, omega: float) -> MeanField:
    """A copy whose electrons repel each other by erf(ωr)/r."""
    mol = mf.mol.copy()
    mol.omega = omega
    return detached(mf).reset(mol)


def run(mf: MeanField) -> MeanField:
    """Run ``mf``, and return its detached copy. It need not converge."""
    try:
        mf.kernel()
    except np.linalg.LinAlgError:  # DIIS, at a degenerate Fermi level
        return detached(mf).run(diis=False)
    return detached(mf)


def has_chosen_irreps(mf: MeanField) -> bool:
    return bool(getattr(mf, "irrep_nelec", None))


def has_bare_orbitals(mf: MeanField) -> bool:
    """Whether they are the eigenvectors of h, as PySCF takes them for a single electron."""
    return bool(mf.istype("HF1e"))


def is_customised(mf: MeanField, method: str) -> bool:
    """Whether a method comes from somewhere other than PySCF itself."""
    owner = next(cls for cls in type(mf).__mro__ if method in vars(cls))
    # The function may have been put into one of PySCF's own classes, so both modules count.
    modules = [owner.__module__, str(vars(owner)[method].__module__)]
    from_pyscf = all(module.startswith("pyscf.") for module in modules)
    return method in vars(mf) or not from_pyscf


def is_model(mf: MeanField) -> bool:
    """Whether the orbitals are something other than the molecule's AOs."""
    return mf.mol.nbas == 0 or is_customised(mf, "get_ovlp")


def has_atoms(mf: MeanField) -> bool:
    """Whether the orbitals are the AOs of a molecule, or of one or several cells."""
    return not is_model(as_given(mf))


def refuse_nonlocal(mf: MeanField, what: str, cure: str) -> None:
    """For work that needs h to be −½∇² and a potential in space, for a molecule."""
    if is_periodic(mf):
        reason = "a crystal"
    elif is_model(mf):
        reason = "a lattice or another model"
    elif mf.mol.has_ecp():
        reason = "core potentials (ECPs)"
    elif getattr(mf, "with_x2c", None):
        reason = "x2c"
    else:
        return
    raise NotImplementedError(f"{what} is not defined for {reason}. {cure}")


def refuse_surroundings(mf: MeanField, what: str, cure: str) -> None:
    """For work that needs that potential to be the nuclei's alone."""
    if getattr(mf, "with_solvent", None) is not None:
        raise NotImplementedError(f"{what} is not defined for a solvent. {cure}")
    if not np.allclose(mf.get_hcore(), scf.hf.get_hcore(mf.mol), rtol=0, atol=1e-9):
        raise NotImplementedError(f"{what} is not defined for MM charges or a field. {cure}")


def real_symmetric(matrix: ArrayLike, name: str) -> Array:
    """Check matrices (..., n, n), and return them as plain floats, without PySCF's tags.

    Errors call them ``name``.
    """
    matrix = as_array(matrix)
    if not is_real(matrix):
        raise NotImplementedError(f"{name} is complex. DIVA needs real matrices and orbitals.")
    matrix = np.array(matrix.real, dtype=float)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or not matrix.size:
        raise ValueError(f"{name} must be a square matrix, but has the shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} holds NaN or infinity. Every element must be finite.")
    flipped = matrix.swapaxes(-1, -2)
    if abs(matrix - flipped).max() > 1e-8 * abs(matrix).max():
        raise ValueError(f"{name} is not symmetric. Set both of its triangles.")
    return (matrix + flipped) / 2


def one_body_matrices(mf: MeanField) -> tuple[Array, Array]:
    """h and S (nao, nao), which must fit each other and the electrons. h may have a spin axis."""
    hcore = real_symmetric(mf.get_hcore(), "mf.get_hcore()")
    overlap = real_symmetric(mf.get_ovlp(), "mf.get_ovlp()")
    size = len(overlap)
    nelec = spin_counts(mf)
    if hcore.shape not in ((size, size), (len(nelec), size, size)):
        raise ValueError(
            f"mf.get_hcore() has the shape {hcore.shape}, and mf.get_ovlp() has "
            f"{overlap.shape}. A model needs both, for the same number of sites."
        )
    if max(nelec) > size or min(nelec) < 0:
        raise ValueError(
            f"The electron count {mf.mol.nelectron} does not fit into {size} orbitals."
        )
    return hcore, overlap


def fingerprint(hcore: Array, overlap: Array, mf: MeanField) -> list[float]:
    """Numbers that differ between two molecules, bases, geometries or lattices."""
    # The expectation values of h and S, for three fixed vectors without any symmetry.
    probes = np.cos(np.outer([1.0, 2.0, 3.0], 1 + np.arange(len(overlap))) ** 1.5)
    hcore = hcore.reshape(-1, *overlap.shape)
    moments = np.einsum("smi,mi->sm", probes @ np.array([*hcore, overlap]), probes)
    counts = [int(count) for count in spin_counts(mf)]
    return [len(overlap), *counts, *moments.ravel().tolist()]
