"""The power functionals, and a user's own."""

import io
import runpy

import numpy as np
import pytest
from pyscf import diva
from support import MOLECULES, ROOT, WATER, entry, hubbard, lda, molecule, molecule_of, rhf, solve

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "own_functional.py"))


class Muller(diva.Functional):
    """From the natural orbitals, with the energy alone."""

    def interaction(self, gamma, hamiltonian):
        assert abs(np.linalg.eigvalsh(gamma.matrix) - 0.5).max() < 0.5 + 1e-12
        total = gamma.weight * gamma.matrix.sum(axis=0)
        root = (gamma.orbitals * np.sqrt(gamma.occupations)[:, None]) @ gamma.orbitals.swapaxes(
            1, 2
        )
        coulomb, exchange = hamiltonian.get_jk(total, root)
        return (np.vdot(total, coulomb) - gamma.weight * np.vdot(root, exchange)) / 2


class Returning(diva.Functional):
    def __init__(self, change):
        self.change = change

    def interaction(self, gamma, hamiltonian):
        return self.change(*diva.Power(0.5).interaction(gamma, hamiltonian))


@pytest.mark.parametrize("row", MOLECULES["power"], ids=lambda row: f"{row['name']}-{row['alpha']}")
def test_power_references(row):
    mf, functional = rhf(row["atom"], row["basis"]), diva.Power(row["alpha"])
    calc, single = solve(mf, functional=functional), solve(mf, functional=functional, searches=1)
    assert [calc.e_tot, single.e_tot] == pytest.approx([row["e_tot"]] * 2, abs=1e-7)
    assert single.jk_builds <= 16
    assert calc.jk_builds <= len(calc.minima) * single.jk_builds
    assert calc.e_lower_bound is None


@pytest.mark.parametrize("algorithm", ["soft", "mono", "multi"])
@pytest.mark.parametrize("name", ["H2O", "OH"])
def test_hf_from_a_kohn_sham_start(name, algorithm):
    mol = molecule_of(entry(name))
    calc = solve(lda(mol), functional="hf", algorithm=algorithm)
    assert calc.e_tot == pytest.approx(mol.HF().run(conv_tol=1e-11).e_tot, abs=1e-8)


@pytest.mark.slow
def test_vanishing_occupations_neither_stall_nor_fake():
    mf, energies = lda(molecule(WATER)), []
    for alpha in (0.75, 0.8, 0.9, 0.99):
        calc = solve(mf, functional=diva.Power(alpha))
        assert solve(mf, functional=diva.Power(alpha), searches=1).jk_builds <= 20
        assert calc.e_tot == pytest.approx(
            solve(rhf(WATER), functional=diva.Power(alpha)).e_tot, abs=1e-8
        )
        energies.append(calc.e_tot)
    assert calc.mo_occ.min() < 1e-10
    assert energies[0] < energies[1] < energies[2] < rhf(WATER).e_tot + 1e-8
    assert not diva.DIVA(mf, diva.Power(0.99)).run(max_cycle=1).converged


@pytest.mark.parametrize("alpha", [0.49, 1.01, np.nan, "0.6"])
def test_alpha_out_of_range(alpha):
    with pytest.raises(ValueError, match=r"between 0\.5"):
        diva.Power(alpha)


@pytest.mark.parametrize(
    "options",
    [{}, {"algorithm": "mono"}, {"algorithm": "multi"}, {"algorithm": "scaling"}],
    ids=str,
)
def test_an_energy_alone_will_do(options):
    own = solve(rhf(), functional=Muller(), verbose=2, stdout=io.StringIO(), **options)
    built_in = solve(rhf(), **options)
    assert own.e_tot == pytest.approx(built_in.e_tot, abs=1e-8)
    assert own.v_hxc == pytest.approx(built_in.v_hxc, abs=1e-4)
    assert own.e_lower_bound is None
    assert "cost 20 energies for each gradient" in own.stdout.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: molecule("Li", "sto-3g", spin=1).UHF(),
        lambda: hubbard(diva.lattice.chain(4, True), 4, 2),
    ],
    ids=["pinned and open", "uniform lattice"],
)
@pytest.mark.slow
def test_finite_differences_elsewhere(make):
    assert solve(make(), functional=Muller()).e_tot == pytest.approx(solve(make()).e_tot, abs=1e-8)


@pytest.mark.parametrize(
    "options", [{"init_potential": "scf"}, {"algorithm": "multi", "trial": "ray"}], ids=str
)
def test_an_analytic_gradient_under_the_papers_algorithms(options):
    calc = solve(rhf(), functional=Returning(lambda *pair: pair), **options)
    assert calc.e_tot == pytest.approx(entry("H2 1.0")["e_tot"], abs=1e-7)


def test_csanyi_arias_leaves_hartree_fock_only_where_that_pays():
    """Its gradient at a determinant is Hartree–Fock's, which proves nothing."""
    stretched = rhf("H 0 0 0; H 0 0 2.5")
    slow, fast = (
        solve(stretched, functional=EXAMPLE[name]()) for name in ("CsanyiArias", "FastCsanyiArias")
    )
    assert slow.e_tot == pytest.approx(fast.e_tot, abs=1e-8)
    assert fast.e_corr < -0.1
    assert solve(rhf(WATER, "sto-3g"), functional=fast.functional).e_corr == pytest.approx(
        0, abs=1e-8
    )


def test_check_gradient():
    assert diva.check_gradient("muller", hubbard(diva.lattice.chain(4), 0, 4)) < 1e-6
    assert diva.check_gradient(EXAMPLE["FastCsanyiArias"](), rhf(WATER)) < 1e-6
    assert (
        diva.check_gradient(Returning(lambda energy, slope: (energy, 1.01 * slope)), rhf()) > 1e-3
    )
    with pytest.raises(ValueError, match="no gradient"):
        diva.check_gradient(Muller(), rhf())


def test_a_wrong_gradient_does_not_converge():
    wrong = Returning(lambda energy, slope: (energy, 1.2 * slope))
    assert not diva.DIVA(rhf(), wrong).run().converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda energy, slope: np.nan, "NaN"),
        (lambda energy, slope: (energy, slope * np.nan), "NaN"),
        (lambda energy, slope: (energy, slope[0]), r"shape \(1, 4, 4\)"),
        (lambda energy, slope: np.array([energy, energy]), "wrong shape"),
        (lambda energy, slope: None, "one real energy"),
    ],
)
def test_a_bad_return_value(change, message):
    with pytest.raises(ValueError, match=message):
        diva.DIVA(rhf(), Returning(change)).run()


def test_other_mistakes():
    with pytest.raises(TypeError, match="instance"):
        diva.DIVA(rhf(), Muller)
    with pytest.raises(NotImplementedError, match="must define interaction"):
        diva.DIVA(rhf(), diva.Functional()).run()
    with pytest.raises(TypeError, match="would be ignored"):
        type("Mine", (diva.Power,), {"interaction": Muller.interaction})
