"""The triples: reference values, the formula in spin orbitals, and coupled cluster."""

import io
import json

import numpy as np
import pytest
import scipy.linalg
from pyscf import cc, diva
from support import DATA, WATER, molecule, rhf, solve

ROWS = json.loads((DATA / "cumulant.json").read_text())["cumulant"]
QUICK = ("H2O frozen", "CH2")


def logged_triples(calc, fading=False):
    calc.set(verbose=2, stdout=io.StringIO())
    return calc.triples(fading), calc.stdout.getvalue()


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, id=row["name"], marks=[pytest.mark.slow] * (row["name"] not in QUICK))
        for row in ROWS
        if row["largest_weak"] < 0.1 or row["name"] == "N2 broken"
    ],
)
def test_reference_values(row):
    calc = solve(molecule(**row["mol"]).HF(), functional="cumulant", frozen=row["frozen"])
    triples, log = logged_triples(calc)
    assert triples == pytest.approx(row["triples"], abs=1e-6, rel=1e-3)
    assert ("overshoot" in log) == (row["largest_weak"] > 0.1)


def in_spin_orbitals(calc):
    """n, h, <pq||rs> and <p† q† s r> of an unrestricted run, with the strong orbitals first."""
    size = calc.mo_occ.shape[1]
    spin = np.repeat([0, 1], size)
    order = np.argsort(np.tile(np.arange(size), 2) >= np.take(calc.mol.nelec, spin), kind="stable")
    aa, ab, bb = calc.make_rdm2()
    dm2 = np.zeros((2 * size,) * 4)
    up, down = slice(size), slice(size, None)
    dm2[up, up, down, down] = ab
    dm2[down, down, up, up] = ab.transpose(2, 3, 0, 1)
    dm2 -= dm2.transpose(0, 3, 2, 1).copy()
    dm2[up, up, up, up], dm2[down, down, down, down] = aa, bb
    phi = np.hstack(calc.mo_coeff)[:, order]
    same = spin[order, None] == spin[order]
    g = np.einsum("wxyz,wp,xq,yr,zs", calc.mol.intor("int2e"), *[phi] * 4, optimize=True)
    g = (g * same[:, :, None, None] * same).transpose(0, 2, 1, 3)
    h = phi.T @ calc._scf.get_hcore() @ phi * same
    dm2 = dm2[np.ix_(*[order] * 4)].transpose(0, 2, 1, 3)
    return calc.mo_occ.ravel()[order], h, g - g.transpose(0, 1, 3, 2), dm2


def plain_triples(calc, fading=False):
    """Fourth order in spin orbitals, from the public density matrices alone."""
    n, h, g, dm2 = in_spin_orbitals(calc)
    o, v = slice(calc.mol.nelectron), slice(calc.mol.nelectron, None)
    fock = h + np.einsum("prqr,r->pq", g, n)
    lagrangian = h * n + np.einsum("prst,qrst->pq", g, dm2) / 2
    lagrangian = (lagrangian + lagrangian.T) / 2
    holes, strong = np.linalg.eigh(lagrangian[o, o] / np.sqrt(np.outer(n[o], n[o])))
    room = np.sqrt(np.outer(1 - n[v], 1 - n[v]))
    particles, weak = np.linalg.eigh((fock - lagrangian)[v, v] / room)
    if fading:
        factors = np.append(2 * n[o] - 1, 1 - 2 * n[v]).clip(min=0) ** 0.25
        dm2 = np.einsum("pqrs,p,q,r,s->pqrs", dm2, *[factors] * 4)
    turn = [scipy.linalg.block_diag(strong, weak)] * 4
    g, dm2 = (np.einsum("wxyz,wp,xq,yr,zs", x, *turn, optimize=True) for x in (g, dm2))
    t = dm2[o, o, v, v]
    w = np.einsum("jkae,eibc->ijkabc", t, g[v, o, v, v])
    w -= np.einsum("imbc,majk->ijkabc", t, g[o, v, o, o])
    w = w - w.swapaxes(0, 1) - w.swapaxes(0, 2)
    w = w - w.swapaxes(3, 4) - w.swapaxes(3, 5)
    gaps = sum(np.ix_(*[holes] * 3, *[-particles] * 3))
    return np.sum(w**2 / gaps) / 36


@pytest.mark.parametrize(
    ("atom", "basis", "spin"),
    [
        ("H 0 0 0; H 0 0.3 0.9; H 0.8 0 1.7", "6-31g", 1),
        ("H 0 0 0; H 0 0.3 0.9; H 0.8 0 1.7", "6-31g", 3),
        ("H 0 0 0; H 0 0.3 0.9; H 0.8 0 1.7", "6-31g", -3),
        ("N 0 0 0; H 0 0.8 0.6; H 0.1 -0.8 0.7", "sto-3g", 1),
        ("He 0 0 0; H 0 0.3 0.9; He 0.8 0 1.7; H 1 1 1", "sto-3g", 2),
        ("H 0 0 0", "6-31g", 1),
    ],
    ids=["doublet", "spin up", "spin down", "minimal", "a full spin", "one electron"],
)
def test_the_formula_in_spin_orbitals(atom, basis, spin):
    calc = solve(molecule(atom, basis, spin=spin).UHF(), functional="cumulant", searches=1)
    assert calc.triples() == pytest.approx(plain_triples(calc), rel=1e-4, abs=1e-14)
    assert calc.triples(True) == pytest.approx(plain_triples(calc, True), rel=1e-4, abs=1e-14)


@pytest.mark.parametrize("functional", ["cumulant", "odc12"])
def test_a_closed_shell_has_the_same_triples_with_either_kernel(functional):
    mf = rhf(WATER)
    restricted = solve(mf, functional=functional, frozen=[0, 12]).triples()
    unrestricted = solve(mf.to_uhf(), functional=functional, frozen=[0, 12]).triples()
    assert restricted == pytest.approx(unrestricted, abs=1e-8)
    assert restricted == pytest.approx(cc.CCSD(mf, frozen=[0, 12]).run().ccsd_t(), abs=2e-4)


def test_fitted_triples_are_close_to_exact_ones():
    fitted = solve(molecule(WATER).RHF().density_fit(), functional="cumulant").triples()
    assert fitted == pytest.approx(solve(rhf(WATER), functional="cumulant").triples(), abs=2e-6)


@pytest.mark.parametrize("atom", ["He 0 0 0", "H 0 0 0; H 0 0 0.8"])
def test_two_electrons_have_none(atom):
    assert solve(rhf(atom, "sto-3g"), functional="odc12").triples() == pytest.approx(0, abs=1e-14)


def test_warnings_and_refusals():
    stretched = solve(rhf("H 0 0 0; H 0 0 2.5"), functional="cumulant", searches=1)
    assert "fading=True" in logged_triples(stretched)[1]
    assert "WARN" not in logged_triples(stretched, fading=True)[1]
    with pytest.raises(TypeError, match="True or False"):
        stretched.triples("yes")
    assert "not converged" in logged_triples(diva.DIVA(rhf(), "cumulant").run(max_cycle=1))[1]
    with pytest.raises(NotImplementedError, match="no amplitudes"):
        solve(rhf()).triples()
    with pytest.raises(RuntimeError, match="no results"):
        diva.DIVA(rhf(), "cumulant").triples()
