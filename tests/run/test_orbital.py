"""A functional of the orbitals takes what Müller takes, and gives what Müller gives."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pyscf import diva, mcscf, qmmm, scf, sgx
from pyscf.geomopt.geometric_solver import optimize
from pyscf.tools import fcidump, molden
from support import WATER, assert_pks_holds, energy_of_rdms, force_error, molecule, rhf, solve

LIH = "Li 0 0 0; H 0 0 1.6"
BENT = "O 0 0.05 0.1; H 0.05 0.74 -0.48; H 0 -0.8 -0.42"


def gnof(mf, **options):
    return solve(mf, **{"functional": "gnof", "searches": 1, **options})


def direct(mf):
    mf._is_mem_enough = lambda: False
    return mf


def wrapped(mf, exchange=1.0):
    original = mf.copy().get_jk

    def get_jk(mol=None, dm=None, *args, **kwargs):
        coulomb, plain = original(mol, dm)
        return coulomb, exchange * plain

    mf.get_jk = get_jk
    return mf


MEAN_FIELDS = {
    "direct": lambda: direct(molecule(LIH).RHF()),
    "direct, Cartesian": lambda: direct(molecule(LIH, "6-31g*", cart=True).RHF()),
    "symmetry": lambda: molecule(WATER, symmetry=True).RHF(),
    "Kohn-Sham": lambda: molecule(LIH).RKS().set(max_cycle=1),
    "UHF singlet": lambda: molecule(LIH).UHF(),
    "fitted J": lambda: molecule(LIH).RHF().density_fit("weigend", only_dfj=True),
    "SGX": lambda: sgx.sgx_fit(molecule().RHF()),
    "x2c": lambda: molecule(LIH).RHF().x2c(),
    "charges": lambda: qmmm.mm_charge(molecule(LIH).RHF(), [[1.0, 2.0, 3.0]], [0.5]),
    "ECP": lambda: molecule("Na 0 0 0; H 0 0 2", "lanl2dz", ecp={"Na": "lanl2dz"}).RHF(),
    "own get_jk": lambda: wrapped(molecule(LIH).RHF()),
}


@pytest.mark.parametrize("name", MEAN_FIELDS)
def test_the_energy_is_that_of_the_exact_integrals(name):
    mf = MEAN_FIELDS[name]()
    calc = gnof(mf)
    assert calc.e_tot == pytest.approx(energy_of_rdms(mf, calc), abs=1e-7)
    assert calc.analyze().e_xc < 0


def test_the_orbitals_localise_whatever_the_symmetry():
    calc = gnof(molecule(WATER, symmetry=True).RHF(), searches=3)
    assert calc.e_tot == pytest.approx(gnof(rhf(WATER), searches=3).e_tot, abs=1e-5)
    assert calc.orbsym is None


def test_fcidump(tmp_path):
    fcidump.from_scf(rhf(), path := str(tmp_path / "h2"))
    model = fcidump.to_scf(path).set(verbose=0, chkfile=None)
    assert gnof(model).e_tot == pytest.approx(gnof(rhf()).e_tot, abs=1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: molecule(BENT).RHF(),
        lambda: molecule(BENT).RHF().density_fit(),
        lambda: molecule(BENT, charge=1, spin=1).UHF(),
        lambda: molecule(LIH, spin=2).ROHF().density_fit("weigend"),
        lambda: molecule(LIH, "6-31g*", cart=True).RHF().density_fit(),
        *(MEAN_FIELDS[name] for name in ("fitted J", "x2c", "charges", "ECP")),
    ],
)
def test_forces_match_finite_differences(make):
    assert force_error(gnof(make(), conv_tol=1e-11, conv_tol_gap=1e-6)) < 2e-6


def test_a_scanner_follows_its_minimum():
    scanner = gnof(rhf(WATER), searches=None).as_scanner()
    coordinates = scanner.mol.atom_coords(unit="Angstrom")
    energies = [scanner(coordinates * (1 + 0.005 * step)) for step in range(6)]
    assert abs(np.diff(energies, 4)).max() < 1e-6
    assert len(scanner.minima) == 1


def test_geometric_finds_the_exact_bond_of_h2():
    first, second = optimize(gnof(rhf())).atom_coords(unit="Angstrom")
    exact = optimize(mcscf.CASSCF(rhf(), 4, 2)).atom_coords(unit="Angstrom")
    assert np.linalg.norm(first - second) == pytest.approx(
        np.linalg.norm(exact[0] - exact[1]), abs=3e-4
    )


@pytest.mark.parametrize("spin", [0, 1, 2])
def test_the_results_can_be_passed_on(spin, tmp_path):
    mf = molecule(WATER, charge=spin % 2, spin=spin).RHF()
    calc, overlap = gnof(mf), mf.get_ovlp()
    assert_pks_holds(calc)
    assert calc.mo_coeff.T @ overlap @ calc.mo_coeff == pytest.approx(np.eye(13), abs=1e-10)
    counts = np.einsum("...ij,ij", calc.make_rdm1(), overlap)
    assert counts == pytest.approx(mf.mol.nelec if spin else 10)
    assert calc.make_rdm1(calc.mo_coeff, calc.mo_occ) == pytest.approx(calc.make_rdm1())
    assert calc.dip_moment() == pytest.approx(mf.dip_moment(dm=calc.make_rdm1()))
    molden.from_scf(calc, path := str(tmp_path / "molden"))
    assert molden.load(path)[3] == pytest.approx(calc.mo_occ, abs=1e-5)
    assert mcscf.CASCI(calc, 4, 4 - spin % 2).kernel()[0] < mf.e_tot
    for draw in (diva.plot.occupations, diva.plot.potential, diva.plot.convergence):
        assert len(draw(calc).lines) == 1


def test_any_guess_is_a_start():
    mf = rhf(WATER)
    expected = gnof(mf, searches=4).e_tot
    assert gnof(mf, dm0=mf.get_init_guess(), searches=4).e_tot == pytest.approx(expected, abs=1e-4)


def test_ctrl_c_keeps_the_state_with_its_exact_energy():
    def interrupt(step):
        if step.cycle == 8:
            raise KeyboardInterrupt

    calc = diva.DIVA(rhf(WATER), "gnof")
    with pytest.raises(KeyboardInterrupt):
        calc.run(step_callback=interrupt)
    assert (calc.converged, calc.stop_reason) == (False, "interrupted")
    assert (
        rhf(WATER).e_tot > calc.e_tot == pytest.approx(energy_of_rdms(rhf(WATER), calc), abs=1e-7)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda calc: calc.run(algorithm="multi"), "no function of the density matrix"),
        (lambda calc: calc.run(algorithm="scaling"), "no function of the density matrix"),
        (lambda calc: calc.run(trial="ray"), "minimised over orbitals"),
        (lambda calc: calc.run(init_potential="scf"), "minimised over orbitals"),
        (lambda calc: calc.interpolate([rhf().make_rdm1()]), "no function of the density matrix"),
        (lambda calc: calc.at_occupations([0.5] * 4), "no function of the density matrix"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises((ValueError, NotImplementedError), match=message):
        call(diva.DIVA(rhf(), "gnof"))


def test_other_refusals():
    with pytest.raises(NotImplementedError, match="belong to different ones"):
        gnof(wrapped(molecule().RHF(), exchange=0.5))
    with pytest.raises(TypeError, match="executor must be"):
        gnof(rhf(), executor=4)
    large = scf.RHF(molecule([("He", (0, 0, 3 * k)) for k in range(80)], "cc-pvdz"))
    with pytest.raises(MemoryError, match="400 orbitals"):
        gnof(large, max_memory=4000)
    assert large.mo_coeff is None
    log = gnof(rhf(WATER, "sto-3g"), verbose=2, stdout=io.StringIO()).stdout.getvalue()
    assert "no room for a weak orbital" in log


@pytest.mark.parametrize(("atom", "spin"), [("N 0 0 0; N 0 0 1.1", 0), ("O 0 0 0; H 0 0 0.97", 1)])
def test_casci_takes_orbitals_that_have_broken_the_symmetry(atom, spin):
    calc = gnof(molecule(atom, spin=spin, symmetry=True).RHF())
    plain = mcscf.CASCI(molecule(atom, spin=spin).RHF(), 4, 4 - spin).kernel(calc.mo_coeff)[0]
    assert mcscf.CASCI(calc, 4, 4 - spin).kernel()[0] == pytest.approx(plain, abs=1e-8)


@pytest.mark.parametrize("functional", ["gnof", "gu", "bbc2"])
@pytest.mark.parametrize(
    ("mol", "frozen"),
    [(molecule("Ne", "sto-3g"), 0), (molecule("Li", charge=1), 1), (molecule(LIH), 2)],
)
def test_a_full_or_an_empty_active_space(mol, frozen, functional):
    mf = mol.RHF().run()
    calc = solve(mf, functional=functional, frozen=frozen)
    assert calc.e_tot == pytest.approx(mf.e_tot, abs=1e-7)


def test_mu_is_the_first_ionisation_also_if_that_is_frozen():
    calc = gnof(rhf(LIH), frozen=[1])
    assert calc.mu == pytest.approx(-calc.ekt().energies[0], abs=1e-3)


def test_a_pickle_leaves_the_executor_behind():
    with ThreadPoolExecutor(1) as pool:
        calc = gnof(rhf(), executor=pool)
        assert pickle.loads(pickle.dumps(calc)).e_tot == calc.e_tot
        assert calc.copy().executor is pool
