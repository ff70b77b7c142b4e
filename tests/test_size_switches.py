"""What only a large system does, a tiny one does here, and its answers must stay the same.

A new switch by size needs a row in ``SWITCHES``.
"""

from contextlib import contextmanager
from functools import cache
from importlib import import_module
from itertools import product

import crystals
import numpy as np
import pytest
from pyscf import ao2mo, diva, lib, scf
from support import hubbard, molecule, own_model, solve

# The module, its constant, a value that puts a tiny system on the large side, and what that does.
SWITCHES = [
    ("threads", "_SMALL", 0, "BLAS keeps its threads"),
    ("parallel", "_FEW_ELEMENTS", 64, "threads share a pass"),
    ("parallel", "_PIECE", 64, "in pieces, which are never above _FEW_ELEMENTS"),
    ("parallel", "_FEW_MULTIPLICATIONS", 64, "threads share a product"),
    ("memory", "_LARGEST_BATCH", 5000, "forces take their integrals in batches"),
    ("objective", "_BLOCK", 0, "a Gram matrix in blocks, of 256 pairs at least"),
    ("cumulant.room", "_WORTH_ROUNDING", 0, "searches and forces in single precision"),
    ("cumulant.room", "_CHEAP_HISTORY", 0, "L-BFGS remembers fewer steps"),
    ("cumulant.room", "_USUAL_HISTORY", 3, "as few as without memory to spare"),
    ("cumulant.ladder", "_ROWS", 6, "several slabs"),
    ("cumulant.ladder", "_MOST_IN_DOUBLE", 0, "slabs in single precision"),
    ("factors", "_BATCH", 0, "vectors are transformed in batches"),
    ("factors", "_SHORTEST_BATCH", 16, "of this length"),
    ("factors", "_MOST_IN_DOUBLE", 0, "in single precision, for AC0 and the triples"),
    ("cumulant.tensors", "_THIN", 1, "many small products, in place of a copy"),
    ("response.footprint", "_BATCH", 0, "one product with the Hessian at a time"),
    ("hamiltonian.integrals.own_fit", "_BATCH", 5000, "three-centre integrals in batches"),
    ("estimate.short_range", "_BATCH", 10**5, "the grid in blocks"),
    ("estimate.relaxation", "_SHARE_OF_MEMORY", 1e-4, "the natural orbitals in several passes"),
    ("real_space.iteration", "_BATCH", 10**6, "the grid in blocks"),
    ("real_space.iteration", "_SHARE_OF_MEMORY", 0, "AOs on the grid are made anew"),
    ("ac0.energy", "_BATCH", 1, "groups in batches"),
    ("hamiltonian.short_range", "_POINTS", 300, "the grid in blocks"),
    ("hamiltonian.short_range", "_MOST_POINTS", 300, "and in parts, for forces"),
    ("hamiltonian.short_range", "_SHARE_OF_MEMORY", 0, "AOs on the grid are made anew"),
    ("hamiltonian.integrals.by_site", "_FEW_SITES", 0, "a diagonal preconditioner"),
    ("hamiltonian.integrals.cholesky", "_CANDIDATES", 4, "many rounds of pivots"),
    ("hamiltonian.integrals.direct", "_FEW_BLOCKS", 0, "PySCF shares the work itself"),
    ("hamiltonian.integrals.fitted", "_WORTH_ROUNDING", 0, "K in mixed precision"),
    ("hamiltonian.integrals.fitted", "_WORTH_STREAMING", 0, "the fit is read in place"),
    ("hamiltonian.integrals.fitted_jk", "_BLOCK", 1000, "vectors are unpacked in blocks"),
    ("hamiltonian.integrals.fitted_jk", "_STRIP", 3, "a factor is applied in strips"),
    ("hamiltonian.integrals.stored", "_ORBITALS_TO_COMPARE", 0, "only a sample is checked"),
    ("hamiltonian.integrals.stored", "_PAIRS_TO_FACTORISE", 0, "no proof that they repel"),
    ("hamiltonian.integrals.tiers", "_BLOCK", 500, "several blocks"),
    ("hamiltonian.integrals.tiers", "_TASK", 500, "several tasks"),
    ("hamiltonian.integrals.tiers", "_FEWEST_LEADING", 0, "only some vectors lead"),
    ("hamiltonian.integrals.tiers", "_ROTATED", 3, "a tail is not rotated"),
    ("hamiltonian.integrals.tiers", "_FEW", 0, "small vectors in single precision, or left out"),
    ("solvers.lbfgs", "_FEW_VARIABLES", 0, "a short memory"),
    ("solvers.matrix.minima", "_SMALL", 0, "fewer searches"),
    ("solvers.matrix.nudge", "_FEW_ORBITALS", 2, "gentler nudges, with known multipliers"),
    ("starts.muller_start", "_LARGE", 0, "a start from the valence orbitals alone"),
    ("starts.plan", "_SMALL", 1, "fewer searches"),
    ("starts.plan", "_SMALL_IF_BROKEN", 1, "fewer starts for broken bonds"),
    ("starts.amplitude.plan", "_SMALL", 1, "fewer starts and hops"),
    ("starts.amplitude.lattice", "_LARGE", 0, "an antiferromagnet has only its Néel start"),
    ("addons.nearby", "_LARGE", 0, "forces are content with a larger gap"),
    ("lattice.models", "_SMALL", 0, "a lattice has no _eri"),
]
# The other switches follow max_memory, in MB. With this little, which a tiny run may exceed:
#   integrals.three_centre           the table of the forces is on disk, in batches of one shell
#   integrals.orbital_forces         batches of one shell
#   integrals.fitted_jk              the fit is read four vectors at a time
# Two more have their own tests: slabs of the ladder that find no room, and a fit that is read in
# place for want of memory.
LITTLE_MEMORY = 1e-3

# Single precision rounds at 6e-8, and the rounded terms are of about 1 Eh at most. What is of the
# first order in the state also has the error that the tolerance of the gap leaves.
TOLERANCES = {"energy": 5e-7, "triples": 5e-7, "forces": 1e-5, "rdm2": 1e-4, "ekt": 1e-4}
TOLERANCES |= {"roots": 5e-6, "estimate": 2e-6, "v_xc": 2e-4}
# A pair functional is nearly flat in rotations among full orbitals, which its 2-RDM shows.
RDM2_OF_PAIRS = 2e-3
TIGHT = {"conv_tol": 1e-10, "conv_tol_gap": 2e-6, "chkfile": None}
# In those rotations, mixed precision can jam it at a gap of 2e-6.
GAP_OF_PAIRS = 5e-6

# Without any symmetry but the plane. With the core frozen, each still has triples.
ATOMS = {
    "closed": "Be 0 0 0; H 0 0.3 1.3; H 0 0.2 -1.4",
    "open": "B 0 0 0; H 0 0.5 1.05; H 0 0.45 -1.15",
}
MOLECULAR = ("stored", "direct", "fitted", "only_dfj", "custom")
METHODS = ("muller", "pnof7", "ac0", "cumulant")


def module_of(name):
    return import_module(f"pyscf_diva.{name}")


@contextmanager
def large_side(threads=1):
    with pytest.MonkeyPatch.context() as patch, lib.with_omp_threads(threads):
        for module, constant, value, _ in SWITCHES:
            patch.setattr(module_of(module), constant, value)
        yield patch


def fitted(mf, **keywords):
    """A small auxiliary set: both sides have the same error of the fit."""
    return mf.density_fit(auxbasis="def2-svp-ri", **keywords)


@cache
def mean_field(integrals, shell):
    """Shared between tests, which must leave it as it is."""
    spin = int(shell == "open")
    if integrals == "lattice":
        h = diva.lattice.chain(6) + np.diag([0, 0.3, 0.1, 0.5, 0.2, 0.7])
        return hubbard(h, 2.0, (3, 2) if spin else 6).run(conv_tol=1e-12)
    if integrals == "crystal":
        cell = crystals.plane_waves(basis="gth-dzv", spin=2 * spin)
        return (cell.UHF() if spin else cell.RHF()).run(conv_tol=1e-12)
    mf = molecule(ATOMS[shell], "sto-3g", spin=spin).HF()
    if integrals == "direct":
        mf.max_memory = 0
    elif integrals in ("fitted", "only_dfj"):
        mf = fitted(mf, only_dfj=integrals == "only_dfj")
    elif integrals == "custom":
        eri = mf.mol.intor("int2e", aosym="s8")
        mf.get_jk = lambda mol, dm, hermi=1, *args, **kwargs: scf.hf.dot_eri_dm(eri, dm, hermi)
    return mf.run(conv_tol=1e-12)


def rdm2_in_aos(calc):
    """Free of the signs of the orbitals."""
    dm2, orbitals = calc.make_rdm2(), calc.mo_coeff
    if not isinstance(dm2, tuple):
        dm2, orbitals = [dm2], [orbitals]
    spins = [(0, 0), (0, -1), (-1, -1)]
    return [
        np.einsum("pqrs,ip,jq,kr,ls", part, *[orbitals[s] for s in (a, a, b, b)], optimize=True)
        for part, (a, b) in zip(dm2, spins, strict=False)
    ]


def answers(mf, method, frozen=None, forces=True, max_memory=4000, **options):
    """The energy, and all that this method works out from its results."""
    if method == "ac0":
        calc = diva.AC0(mf, frozen=frozen).set(max_memory=max_memory)
        calc.reference.set(**TIGHT)
        assert calc.run().converged
        return {"energy": calc.e_tot}
    if method == "pnof7":
        options = {"conv_tol_gap": GAP_OF_PAIRS} | options
    calc = diva.DIVA(mf, method, frozen=frozen).run(max_memory=max_memory, **TIGHT | options)
    assert calc.converged
    found = {"energy": calc.e_tot}
    if forces:
        found["forces"] = calc.nuc_grad_method().set(max_memory=max_memory).kernel()
    if method in ("cumulant", "odc12"):
        found["triples"] = calc.triples()
        found["roots"] = [calc.Excitations(kind).kernel(2) for kind in (None, "flip")]
    if not isinstance(method, diva.RangeSeparated):
        found["ekt"] = np.hstack(calc.ekt().energies).min()
        found["rdm2"] = rdm2_in_aos(calc.set(max_memory=4000))
    return found


def assert_same(large, small, method=None):
    tolerances = TOLERANCES | ({"rdm2": RDM2_OF_PAIRS} if method == "pnof7" else {})
    assert large.keys() == small.keys()
    errors = {key: abs(np.subtract(large[key], small[key])).max() for key in small}
    assert all(error < tolerances[key] for key, error in errors.items()), errors


def answers_of(method, integrals, shell, frozen, **options):
    mf = mean_field(integrals, shell)
    has_forces = integrals in ("stored", "direct", "fitted", "only_dfj")
    return answers(mf, method, frozen, has_forces, **options)


small_side = cache(answers_of)

ALL_CASES = [
    (method, integrals, shell, frozen)
    for method in METHODS
    for integrals in (*MOLECULAR, "lattice", "crystal")
    for shell in ATOMS
    for frozen in ((None, 1) if integrals in MOLECULAR else (None,))
]


def cases(*quick):
    """All cases, of which these are not slow."""
    return pytest.mark.parametrize(
        ("method", "integrals", "shell", "frozen"),
        [pytest.param(*case, marks=[pytest.mark.slow] * (case not in quick)) for case in ALL_CASES],
    )


@pytest.mark.parametrize(("module", "constant"), [row[:2] for row in SWITCHES])
def test_the_table_names_constants_that_exist(module, constant):
    assert isinstance(getattr(module_of(module), constant), int | float)


@cases(
    ("muller", "fitted", "closed", None),
    ("muller", "direct", "open", None),
    ("muller", "lattice", "closed", None),
    ("pnof7", "stored", "open", None),
    ("pnof7", "lattice", "closed", None),
    ("ac0", "fitted", "closed", 1),
    ("ac0", "custom", "closed", None),
    ("cumulant", "stored", "closed", 1),
    ("cumulant", "direct", "open", None),
    ("cumulant", "fitted", "closed", None),
    ("cumulant", "fitted", "open", 1),
    ("cumulant", "only_dfj", "closed", None),
    ("cumulant", "lattice", "closed", None),
    ("cumulant", "crystal", "closed", None),
)
def test_the_large_side_gives_the_same_answers(method, integrals, shell, frozen):
    small = small_side(method, integrals, shell, frozen)
    with large_side():
        assert_same(answers_of(method, integrals, shell, frozen), small, method)


@cases(("cumulant", "fitted", "closed", None))
def test_so_it_does_on_two_threads(method, integrals, shell, frozen):
    small = small_side(method, integrals, shell, frozen)
    with large_side(threads=2):
        assert_same(answers_of(method, integrals, shell, frozen), small, method)


@cases(
    ("muller", "fitted", "closed", None),
    ("cumulant", "fitted", "open", 1),
)
def test_so_it_does_with_little_memory(method, integrals, shell, frozen):
    small = small_side(method, integrals, shell, frozen)
    with large_side() as patch:
        if integrals in ("fitted", "only_dfj"):
            patch.setattr(mean_field(integrals, shell).with_df, "max_memory", LITTLE_MEMORY)
        large = answers_of(method, integrals, shell, frozen, max_memory=LITTLE_MEMORY)
    assert_same(large, small, method)


@pytest.mark.parametrize(
    ("integrals", "shell"),
    [
        pytest.param(*case, marks=[pytest.mark.slow] * (case != ("fitted", "closed")))
        for case in product(MOLECULAR, ATOMS)
    ],
)
def test_the_estimate_and_the_potential_are_the_same_on_the_large_side(integrals, shell):
    def found():
        calc = diva.DIVA(mean_field(integrals, shell), "cumulant").set_frozen().run(**TIGHT)
        potential = calc.kohn_sham().v_xc([[0, 0, 0.5], [1, 1, 1]])
        return {"estimate": calc.best_estimate().e_tot, "v_xc": potential}

    small = found()
    with large_side():
        assert_same(found(), small)


@pytest.mark.parametrize(("shell", "share"), [("closed", 0.5), ("open", 0)])
def test_a_ladder_that_keeps_only_some_slabs_or_none(shell, share):
    case = "cumulant", "fitted", shell, 1 if shell == "open" else None
    small = small_side(*case)
    ladder = module_of("cumulant.ladder")
    all_floats = ladder.all_floats
    with large_side() as patch:
        patch.setattr(ladder, "all_floats", lambda size: share * all_floats(size))
        assert_same(answers_of(*case), small)


@pytest.mark.parametrize(
    ("spin", "frozen", "threads", "reason"),
    [
        (0, None, 1, "size"),
        pytest.param(0, 1, 2, "size", marks=pytest.mark.slow),
        pytest.param(2, None, 2, "size", marks=pytest.mark.slow),
        pytest.param(2, 1, 1, "memory", marks=pytest.mark.slow),
    ],
)
def test_pairs_that_read_the_fit_in_place(spin, frozen, threads, reason):
    """For its size alone they do so only if most orbitals are empty."""
    mf = fitted(molecule("Li 0 0 0; H 0 0 1.6", spin=spin).HF()).run(conv_tol=1e-12)
    functional = diva.PairFunctional("pnof7", weak_per_pair=1)
    small = answers(mf, functional, frozen)
    module = module_of("hamiltonian.integrals.fitted")
    streamed_tiers, calls = module.streamed_tiers, []
    with large_side(threads) as patch:
        patch.setattr(module, "streamed_tiers", lambda *a: calls.append(a) or streamed_tiers(*a))
        if reason == "memory":
            patch.setattr(module, "_WORTH_STREAMING", 1000)
            patch.setattr(module_of("memory"), "STORED_CUBES", 10**9)
        assert_same(answers(mf, functional, frozen), small, "pnof7")
    assert calls


@pytest.mark.parametrize(
    ("method", "spin"),
    [("pnof7", 0), *(pytest.param(name, 2, marks=pytest.mark.slow) for name in ("pnof7", "ac0"))],
)
def test_pairs_whose_steps_leave_out_the_small_vectors(method, spin):
    """They do so only if those are most of the vectors."""
    mf = molecule("Li 0 0 0; H 0 0 1.6", spin=spin).HF().run(conv_tol=1e-12)
    small = answers(mf, method, frozen=1)
    module = module_of("hamiltonian.integrals.tiers")
    record, made = module.IntegralTiers, []
    with large_side() as patch:
        patch.setattr(module, "_ROTATED", 2)
        patch.setattr(module, "IntegralTiers", lambda **each: made.append(each) or record(**each))
        assert_same(answers(mf, method, frozen=1), small, method)
    assert any(tiers["truncated"] is not tiers["exact"] for tiers in made)


def test_direct_integrals_in_layers():
    """Here it is the small side that two threads change."""
    case = "muller", "direct", "open", None
    small = small_side(*case)
    with lib.with_omp_threads(2):
        assert_same(answers_of(*case), small)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_crystal_with_a_fit(method):
    mf = crystals.chain(basis="6-31g").RHF().density_fit().run(conv_tol=1e-12)
    small = answers(mf, method, forces=False)
    with large_side():
        assert_same(answers(mf, method, forces=False), small, method)


@pytest.mark.parametrize("shell", ["closed", pytest.param("open", marks=pytest.mark.slow)])
def test_odc12(shell):
    small = small_side("odc12", "fitted", shell, 1)
    with large_side():
        assert_same(answers_of("odc12", "fitted", shell, 1), small)


@pytest.mark.slow
@pytest.mark.parametrize("integrals", ["stored", "fitted"])
@pytest.mark.parametrize("spin", [0, 1])
def test_a_range_separated_functional(integrals, spin):
    mf = molecule("He 0 0 0; H 0 0 0.9", charge=1 - spin, spin=spin).KS(xc="svwn")
    mf.grids.level = 0
    mf = (fitted(mf) if integrals == "fitted" else mf).run()
    small = answers(mf, diva.RangeSeparated())
    with large_side():
        assert_same(answers(mf, diva.RangeSeparated()), small)


@pytest.mark.parametrize("method", ["cumulant", pytest.param("ac0", marks=pytest.mark.slow)])
def test_an_interaction_with_vectors_of_both_signs(method):
    eri = np.zeros((4,) * 4)
    np.einsum("iijj->ij", eri)[:] = np.diag([2, 1.5, -0.5, 1]) - 0.2 * diva.lattice.chain(4)
    h = diva.lattice.chain(4) + np.diag([0, 0.3, 0.1, 0.5])
    mf = own_model(h, ao2mo.restore(8, eri, 4), 4).run()
    small = answers(mf, method, forces=False)
    with large_side():
        assert_same(answers(mf, method, forces=False), small)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pnof7", "cumulant"])
def test_broken_bonds_with_fewer_starts(method):
    mf = molecule("H 0 0 0; H 0 0 2.2; H 0 0 4.6; H 0 0 6.9", "sto-3g").RHF().run()
    small = solve(mf, functional=method).e_tot
    with large_side():
        assert solve(mf, functional=method).e_tot == pytest.approx(small, abs=2e-6)


def test_an_antiferromagnet_from_its_neel_state_alone():
    mf = hubbard(diva.lattice.chain(4), 4.0, (2, 2))
    small = answers(mf, "cumulant", forces=False, searches=3)["energy"]
    with large_side():
        assert solve(mf, functional="cumulant").e_tot == pytest.approx(small, abs=1e-6)


@pytest.mark.parametrize("sites", [6, pytest.param(24, marks=pytest.mark.slow)])
def test_a_functional_that_is_not_convex_on_a_lattice(sites):
    """With 24 sites there are more pairs than one block of the Gram matrix takes."""
    mf = hubbard(diva.lattice.chain(sites), 1.0, 2 * (sites // 3))
    small = solve(mf, functional="tows-pastor").e_tot
    with large_side():
        assert solve(mf, functional="tows-pastor").e_tot == pytest.approx(small, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["muller", "cumulant"])
def test_given_site_occupations(method):
    calc = diva.DIVA(mean_field("lattice", "closed"), method).set(**TIGHT)
    site_occ = [1.2, 0.9, 1.1, 0.8, 1.05, 0.95]
    small = calc.at_occupations(site_occ)
    with large_side(threads=2):
        large = calc.at_occupations(site_occ)
    assert small.converged and large.converged
    assert large.e_tot == pytest.approx(small.e_tot, abs=TOLERANCES["energy"])
    assert large.v_hxc == pytest.approx(small.v_hxc, abs=1e-4)


def test_forces_that_are_content_with_a_larger_gap():
    """The tight runs above are below either gap."""
    mf = mean_field("stored", "closed")
    with large_side():
        calc = solve(mf, functional="cumulant", frozen=1, conv_tol_gap=1.9e-5)
        forces = calc.nuc_grad_method().kernel()
    small = small_side("cumulant", "stored", "closed", 1)["forces"]
    assert forces == pytest.approx(small, abs=2e-5)
