"""Reference values, and the systems that the tests share."""

import io
import json
import runpy
import subprocess
import sys
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from pyscf import ao2mo, diva, gto, lib, scf

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
MOLECULES = json.loads((DATA / "molecules.json").read_text())
LATTICES = json.loads((DATA / "lattices.json").read_text())
PAIRS = json.loads((DATA / "pairs.json").read_text())
PAIR_NAMES = ("pnof5", "pnof7", "pnof7s", "gnof", "gnofm")
H2 = "H 0 0 0; H 0 0 1.0"
WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
SLOW = {"benzene", "Cr2", "Zn", "H2O diffuse", "H2O triple zeta", "H10 chain", "LiF stretched"}
SLOW |= {"H2 at 10 A", "long open chain"}


def entry(name):
    groups = [MOLECULES[key] for key in ("h2_curve", "closed_shell", "hard", "open_shell")]
    return next(
        row for group in [*groups, LATTICES["lattices"]] for row in group if row["name"] == name
    )


def scripts_in(folder, slow):
    names = sorted(path.name for path in folder.glob("*.py"))
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in slow)) for name in names]


def cases(rows):
    return [
        pytest.param(row, id=row["name"], marks=[pytest.mark.slow] * (row["name"] in SLOW))
        for row in rows
    ]


def partly_slow(values, quick):
    """Parameters of which only the first few run by default."""
    return [
        *values[:quick],
        *(pytest.param(each, marks=pytest.mark.slow) for each in values[quick:]),
    ]


def molecule(atom=H2, basis="6-31g", **keywords):
    return gto.M(atom=atom, basis=basis, verbose=0, **keywords)


def molecule_of(row):
    return molecule(row["atom"], row["basis"], spin=row.get("spin", 0))


def lda(mol):
    """Only a start, so a coarse grid will do."""
    mf = mol.KS(xc="svwn")
    mf.grids.level = 0
    return mf.run()


@cache
def rhf(atom=H2, basis="6-31g"):
    """Shared between tests, which must leave it as it is."""
    return molecule(atom, basis).RHF().run(chkfile=None)


def solve(mf, dm0=None, **options):
    calc = diva.DIVA(mf).run(dm0, **{"chkfile": None, **options})
    assert calc.converged
    return calc


def hubbard(h, U, nelec):
    return diva.lattice.hubbard(h, U, nelec).set(verbose=0, chkfile=None)


def lattice_matrix(row):
    h = diva.lattice.chain(row["sites"], row["periodic"])
    return h + np.diag(np.broadcast_to(row["potential"], row["sites"]))


def lattice_of(row):
    return hubbard(lattice_matrix(row), row["U"], row["nelec"])


def own_model(h, eri, nelec):
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = nelec, True
    mf = scf.RHF(mol)
    mf.get_hcore = lambda *args: h
    mf.get_ovlp = lambda *args: np.eye(len(h))
    mf._eri = eri
    return mf


def onsite_eri(U, sites, symmetry=8):
    eri = np.zeros((sites,) * 4)
    np.fill_diagonal(eri, U)
    return ao2mo.restore(symmetry, eri, sites)


def random_gamma(seed, size, nelec):
    """One spin's matrix: a random mixture of random determinants."""
    generator = np.random.default_rng(seed)
    frames = np.linalg.qr(generator.normal(size=(size + 1, size, nelec)))[0]
    weights = generator.dirichlet(np.ones(size + 1))
    return np.einsum("k,kip,kjp->ij", weights, frames, frames)


def assert_pks_holds(calc):
    """The pKS system is the ground state of h + diag(v_hxc), with site_occ and mu."""
    mf, oao = calc._scf, calc.oao_coeff
    size = len(oao)
    hcore = oao.T @ mf.get_hcore() @ oao
    for levels, orbitals, filling, potential, sites, mu in zip(
        np.reshape(calc.pks.mo_energy, (-1, size)),
        np.linalg.solve(oao, np.reshape(calc.pks.mo_coeff, (-1, size, size))),
        np.reshape(calc.pks.mo_occ, (-1, size)),
        np.reshape(calc.v_hxc, (-1, size)),
        np.reshape(calc.site_occ, (-1, size)),
        np.atleast_1d(calc.mu),
        strict=True,
    ):
        residual = (hcore + np.diag(potential)) @ orbitals - orbitals * levels
        assert abs(residual).max() < 1e-8
        assert orbitals**2 @ filling == pytest.approx(sites, abs=1e-6)
        if filling.any():
            assert levels[filling > 1e-6].max() == pytest.approx(mu, abs=1e-6)
            assert (filling[levels < mu - 1e-2] > filling.max() - 1e-6).all()


def count_builds(mf):
    """Wrap mf.get_jk, and return the list that grows by one with each call."""
    calls, original = [], mf.get_jk

    def get_jk(*args, **kwargs):
        calls.append(args)
        return original(*args, **kwargs)

    mf.get_jk = get_jk
    return calls


def plain_double_occupation(gamma, site):
    """Töws–Pastor's D and M, by the formula as it is written."""

    def d(n, partner):
        if g2 > min(n, partner) * abs(n - partner):
            return n - g2 / (n + partner - 2 * np.sqrt(max(n * partner - g2, 0)))
        return max(0, n - partner)

    n, row = gamma[site, site], gamma[site] * (np.arange(len(gamma)) != site)
    g2 = row @ row
    partner = row @ gamma @ row / g2
    total = n + partner
    return d(n, partner) if total <= 1 else 2 * n - 1 + d(1 - n, 1 - partner), total


def plain_energy(gamma, h, U):
    double = [plain_double_occupation(gamma, site)[0] for site in range(len(h))]
    return 2 * np.vdot(h, gamma) + U * sum(double)


def example_output(path, folder, *arguments):
    """What a script prints. It runs in this process, unless it starts processes itself."""
    if "ProcessPoolExecutor" in path.read_text("utf-8"):
        command = [sys.executable, path, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=folder)
        assert done.returncode == 0, done.stderr
        return done.stdout
    text = io.StringIO()
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(text), np.printoptions():
        patch.chdir(folder)
        patch.syspath_prepend(path.parent)
        patch.setattr(sys, "argv", [path.name, *arguments])
        patch.setattr(lib.StreamObject, "stdout", text)
        runpy.run_path(str(path), run_name="__main__")
    pyplot.close("all")
    for helper in path.parent.glob("*.py"):
        sys.modules.pop(helper.stem, None)
    return text.getvalue()


def plain_pair_energy(mf, calc, name):
    """A pair functional from the results alone, term by term, as its table is written."""
    orbitals, n = calc.mo_coeff, calc.mo_occ / 2
    eri = mf.mol.intor("int2e", aosym="s8") if mf._eri is None else mf._eri
    eri = ao2mo.restore(1, ao2mo.full(ao2mo.restore(8, eri, len(orbitals)), orbitals), len(n))
    pair_of = {p: pair for pair in calc.pairs for p in pair}
    role = {p: "g" if p == pair[0] else "a" for p, pair in pair_of.items()}
    role |= {p: "f" if n[p] == 1 else "s" for p in range(len(n)) if p not in role and n[p] > 0}
    phi = 2 * n * (1 - n) if name == "pnof7s" else np.sqrt(n * (1 - n))
    d = {p: n[p] * np.exp(-((1 - n[pair[0]]) ** 2) / 0.0008) for p, pair in pair_of.items()}

    def extra(p, q, roles):
        static = phi[p] * phi[q]
        if name == "pnof5" or "f" in roles or (name, roles) == ("gnof", "gg"):
            return 0
        if name.startswith("gnof") and roles in ("ag", "aa"):
            r = np.sqrt(d[p] * d[q])
            return static + (r if roles == "ag" else -r) - r**2
        return static / 2 if (name, roles) == ("gnof", "gs") else static

    energy = mf.energy_nuc() + 2 * n @ np.diag(orbitals.T @ mf.get_hcore() @ orbitals)
    for p in role:
        for q in role:
            roles = "".join(sorted(role[p] + role[q]))
            if p == q:
                a, b = (0 if roles == "ss" else n[p]), 0
            elif q in pair_of.get(p, ()):
                a, b = 0, np.sqrt(n[p] * n[q]) * (1 if roles == "ag" else -1)
            elif roles == "ss":
                a, b = 0.5, 0.5
            else:
                a, b = 2 * n[p] * n[q], n[p] * n[q] + extra(p, q, roles)
            energy += a * eri[p, p, q, q] - b * eri[p, q, p, q]
    return energy


def energy_of_rdms(mf, calc):
    """For one set of orbitals, with the molecule's exact integrals."""
    size = len(calc.mo_occ)
    eri = ao2mo.restore(1, ao2mo.full(mf.mol.intor("int2e", aosym="s8"), calc.mo_coeff), size)
    one_body = calc.mo_occ @ np.diag(calc.mo_coeff.T @ mf.get_hcore() @ calc.mo_coeff)
    return mf.energy_nuc() + one_body + np.vdot(eri, calc.make_rdm2()) / 2


def force_error(calc):
    """Of the analytic gradient, against differences of a scan along a random direction."""
    gradient, mol = calc.nuc_grad_method().kernel(), calc.mol
    step = np.random.default_rng(0).normal(size=gradient.shape)
    step *= 2e-3 / np.linalg.norm(step)
    moved = (mol.set_geom_(mol.atom_coords() + s * step, "Bohr", inplace=False) for s in (1, -1))
    up, down = (calc.as_scanner()(each) for each in moved)
    return abs(np.vdot(gradient, step) - (up - down) / 2) / 2e-3
