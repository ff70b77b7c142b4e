"""Every method by its name: a function from a finished SCF to a ``Solution``."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pyscf import cc, diva, fci, mcscf, mp, mrpt
from pyscf.data.elements import chemcore

from pyscf_diva.addons.excitations import lines_of

FIXED_K = 3
STANDARD = ("Hartree–Fock", "MP2", "B3LYP", "CCSD")
OF_GAMMA = ("hf", "muller", "Power(0.6)", "ca", "cga", "range-separated")
OF_ORBITALS = ("gu", "bbc1", "bbc2", "ml", "ml-sic")
OF_PAIRS = ("pnof5", "pnof7", "pnof7s", "gnof", "gnofm")
OF_AMPLITUDES = ("cumulant", "cumulant + triples", "cumulant + fading triples", "odc12")
LEADING = ("MP2", "CCSD", "cumulant", "cumulant + triples", "cumulant + fading triples", "AC0")
FOR_MOLECULES = (*STANDARD, *OF_AMPLITUDES, "AC0", *OF_GAMMA, *OF_ORBITALS, *OF_PAIRS)
FOR_LARGER_MOLECULES = (*STANDARD, *OF_AMPLITUDES, "AC0", "muller", "pnof5", "gnof", "gnofm")
FOR_LATTICES = (
    *(name for name in FOR_MOLECULES if name not in ("B3LYP", "CCSD")),
    "tows-pastor",
    "tows-pastor, scaling",
)
FOR_SQUARES = ("cumulant", "cumulant, unrestricted", "AC0", "pnof7", "tows-pastor, scaling")


class Solution(NamedTuple):
    """``problem`` is empty for a converged run. ``make_rdm1`` gives the 1-RDM in AOs."""

    energy: float
    problem: str
    make_rdm1: Callable | None = None
    calc: object = None


def unconverged(**steps):
    return ", ".join(name for name, step in steps.items() if not step.converged)


def self_consistent(mf, dm=None):
    """The finished SCF. Where DIIS fails, as for some stretched bonds, Newton's method goes on."""
    mf.run(dm)
    return mf if mf.converged else mf.newton().run().undo_soscf()


def hartree_fock(mf):
    return Solution(mf.e_tot, unconverged(SCF=mf), mf.make_rdm1)


def b3lyp(mf):
    ks = self_consistent(mf.mol.KS(xc="b3lyp").set(chkfile=None), mf.make_rdm1())
    return Solution(ks.e_tot, unconverged(SCF=ks), ks.make_rdm1)


def mp2(mf):
    """Its 1-RDM is the unrelaxed one."""
    if mf.mol.nelectron == 1:
        return hartree_fock(mf)
    calc = mp.MP2(mf).run()
    return Solution(calc.e_tot, unconverged(SCF=mf), partial(calc.make_rdm1, ao_repr=True))


def ccsd(mf, frozen_core=False):
    if mf.mol.nelectron == 1:
        return hartree_fock(mf)
    calc = cc.CCSD(mf, frozen=chemcore(mf.mol) * frozen_core).run(max_cycle=200)
    problem = unconverged(SCF=mf, CCSD=calc)
    return Solution(calc.e_tot, problem, partial(calc.make_rdm1, ao_repr=True), calc)


def with_spin(calc, mol):
    """The finished CAS calculation as a solution, which must have the molecule's spin."""
    wanted = mol.spin / 2 * (mol.spin / 2 + 1)
    calc.fix_spin_(ss=wanted).run()
    found = fci.spin_square(calc.ci, calc.ncas, calc.nelecas)[0]
    problem = unconverged(CI=calc) if abs(found - wanted) < 1e-3 else "another spin"
    return Solution(calc.e_tot, problem, calc.make_rdm1)


def with_symmetry(mol):
    """The restricted SCF in an Abelian point group."""
    mol = mol.copy().build(symmetry=True)
    if mol.groupname in ("Dooh", "Coov"):
        mol.build(symmetry_subgroup={"Dooh": "D2h", "Coov": "C2v"}[mol.groupname])
    return mol.RHF().run(chkfile=None)


def full_ci(mf, frozen):
    """The lowest state with the spin and the symmetry of the SCF."""
    mol = mf.mol
    if not mol.natm:
        solver = fci.FCI(mf).set(max_cycle=500)
        return Solution(solver.kernel()[0], unconverged(FCI=solver))
    calc = mcscf.CASCI(with_symmetry(mol), mol.nao - frozen, mol.nelectron - 2 * frozen)
    calc.fcisolver.set(max_cycle=500, max_space=30, conv_tol=1e-10)
    return with_spin(calc.set(canonicalization=False), mol)


def nevpt2(mf, orbitals, electrons):
    """Strongly contracted. The active orbitals of either spin start as the triplet's.

    ``orbitals`` has their number for each irreducible representation.
    """
    mol = mf.mol
    triplet = with_symmetry(mol.copy().set(spin=2))
    up = (electrons + mol.spin) // 2
    calc = mcscf.CASSCF(triplet, sum(orbitals.values()), (up, electrons - up))
    calc.mo_coeff = calc.sort_mo_by_irrep(orbitals)
    solution = with_spin(calc.set(chkfile=None), mol)
    return Solution(solution.energy + mrpt.NEVPT(calc).kernel(), solution.problem)


def rdmft(mf, functional, **options):
    calc = diva.DIVA(mf, functional).run(**options)
    problem = "" if calc.converged else calc.stop_reason
    return Solution(calc.e_tot, problem, calc.make_rdm1, calc)


def unrestricted_cumulant(mf):
    """On a bipartite lattice it starts from a Néel state."""
    return rdmft(mf.to_uhf(), "cumulant")


def by_a_flip(mf):
    """A singlet is the lowest flip of the triplet at its geometry, but for the one at 0."""
    if mf.mol.spin:
        return rdmft(mf, "cumulant")
    triplet = rdmft(self_consistent(mf.mol.copy().set(spin=2).UHF()), "cumulant")
    flips = triplet.calc.Excitations("flip").run(nstates=2)
    problem = triplet.problem or ("" if flips.converged.all() else "flips")
    return Solution(flips.e_tot[abs(flips.e).argmax()], problem)


def ac0(mf):
    """It has no 1-RDM."""
    calc = diva.AC0(mf).run()
    return Solution(calc.e_tot, "" if calc.converged else calc.reference.stop_reason)


def at_fixed_k(name):
    return f"{name}, k = {FIXED_K}"


METHODS = {
    **{name: partial(rdmft, functional=name) for name in (*OF_GAMMA, *OF_ORBITALS, *OF_PAIRS)},
    **{
        at_fixed_k(name): partial(rdmft, functional=diva.PairFunctional(name, FIXED_K))
        for name in OF_PAIRS
    },
    "Power(0.6)": partial(rdmft, functional=diva.Power(0.6)),
    "tows-pastor": partial(rdmft, functional="tows-pastor"),
    "tows-pastor, scaling": partial(rdmft, functional="tows-pastor", algorithm="scaling"),
    "cumulant": partial(rdmft, functional="cumulant"),
    "cumulant, unrestricted": unrestricted_cumulant,
    "cumulant, frozen core": lambda mf: rdmft(mf, "cumulant", frozen=chemcore(mf.mol)),
    "cumulant, by a flip": by_a_flip,
    "CCSD, frozen core": partial(ccsd, frozen_core=True),
    "odc12": partial(rdmft, functional="odc12"),
    "AC0": ac0,
    "Hartree–Fock": hartree_fock,
    "MP2": mp2,
    "B3LYP": b3lyp,
    "CCSD": ccsd,
    "FCI": partial(full_ci, frozen=0),
    "FCI, frozen 1s": partial(full_ci, frozen=1),
    # The 2p orbitals of O2, and the π orbitals of cyclobutadiene.
    "NEVPT2(8,6)": partial(
        nevpt2, orbitals=dict.fromkeys(("Ag", "B1u", "B2u", "B3u", "B2g", "B3g"), 1), electrons=8
    ),
    "NEVPT2(4,4)": partial(nevpt2, orbitals={"B1u": 2, "B2g": 1, "B3g": 1}, electrons=4),
}


def coupled_cluster_triples(calc, system):
    return {"energy": calc.e_tot + calc.ccsd_t()} if calc else {}


def triples(calc, system, fading):
    return {"energy": calc.e_tot + calc.triples(fading)}


def excited_states(calc, system, kind):
    lines = calc.Excitations(kind).run(nstates=system.states)
    found = {"e": lines.e.tolist(), "strengths": lines.oscillator_strength().tolist()}
    found["irreps"] = lines_of(lines).irreps
    return found | ({} if lines.converged.all() else {"status": "unconverged", "reason": "roots"})


# Each of these goes on from the run of another method, and returns what it changes in its record.
FOLLOW_UPS = {
    "CCSD(T)": ("CCSD", coupled_cluster_triples),
    "CCSD(T), frozen core": ("CCSD, frozen core", coupled_cluster_triples),
    "cumulant + triples": ("cumulant", partial(triples, fading=False)),
    "cumulant + fading triples": ("cumulant", partial(triples, fading=True)),
    "with fading triples": ("cumulant, frozen core", partial(triples, fading=True)),
    "best estimate": (
        "cumulant, frozen core",
        lambda calc, _: {"energy": (found := calc.best_estimate()).e_tot, "parts": dict(found)},
    ),
    "cumulant, singlets": ("cumulant, frozen core", partial(excited_states, kind="singlet")),
    "cumulant, triplets": ("cumulant, frozen core", partial(excited_states, kind="triplet")),
}


def first_step(method):
    return FOLLOW_UPS[method][0] if method in FOLLOW_UPS else method
