"""`cis` against permutation and least squares in plain NumPy."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats
from support import genotypes, symmetric_fwer, table, write_fileset

import alphaloc
from alphaloc import AlphalocError, Options
from alphaloc.fwer.windows import LOG_LEVELS, WindowTests, window_curves
from alphaloc.molecular.discoveries import gene_level

N, M, REACH = 150, 900, 60  # A window holds this many markers on each side.
CIS = ["cis", "--bfile", "g", "--pheno", "genes.bed", "--covar", "c.txt", "--window-kb", REACH / 10]
IDS = [f"s{i}" for i in range(N)]


@dataclass
class Study:
    rng: np.random.Generator
    calls: np.ndarray
    at: np.ndarray
    y: np.ndarray
    covariates: np.ndarray

    @property
    def bed(self):
        places = {"#chr": 1 + self.at // 300, "start": 100 * self.at + 99, "end": 100 * self.at + 100}
        names = [f"gene{k}" for k in range(len(self.at))]
        return pl.DataFrame(places | {"id": names} | dict(zip(IDS, self.y.round(5).T, strict=True)))

    def run(self, bed=None, **how):
        bed = self.bed if bed is None else bed
        return alphaloc.cis("g", bed, self.covariates, window_kb=REACH / 10, **how)

    def units(self, vectors):
        basis = np.linalg.qr(np.c_[np.ones(N), self.covariates])[0]
        vectors = vectors - vectors @ basis @ basis.T
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    def window(self, k):
        near = (np.arange(M) // 300 == self.at[k] // 300) & (abs(np.arange(M) - self.at[k]) <= REACH)
        return self.units(self.calls[:, near].T)

    def p(self, r):
        return stats.beta.sf(np.square(r), 0.5, (N - 5) / 2)

    def permuted(self, members, resamples=20_000):
        markers, residuals = self.window(members[0]), self.units(self.y[members].round(5))
        orders = self.rng.permuted(np.tile(np.arange(N), (resamples, 1)), axis=1)
        largest = np.max([abs(self.units(each[orders]) @ markers.T).max(axis=1) for each in residuals], axis=0)
        return self.p(abs(residuals @ markers.T).max()), self.p(largest)

    def write(self):
        self.bed.write_csv("genes.bed", separator="\t")
        rows = [["id", *IDS], *([f"PC{k}", *map(str, column)] for k, column in enumerate(self.covariates.T))]
        Path("c.txt").write_text("".join("\t".join(row) + "\n" for row in rows))


@pytest.fixture
def study(cli, rng):
    """Every third gene has an effect at its own marker."""
    calls, at = genotypes(rng, N, M, rho=0.95, maf=(0.06, 0.5)), np.sort(rng.choice(M, 24, replace=False))
    write_fileset("g", calls, [str(1 + j // 300) for j in range(M)])
    covariates = rng.normal(size=(N, 3)).round(4)
    y = rng.normal(size=(24, N)) + covariates[:, 0] + 0.9 * (np.arange(24) % 3 == 0)[:, None] * calls[:, at].T
    return Study(rng, calls, at, y, covariates)


def agrees(row, best, null):
    expected = np.mean(null <= best)
    assert row["p_value"] == pytest.approx(best, rel=1e-4)
    assert row["p_act"] == pytest.approx(expected, abs=0.1 * expected + 3 * (max(expected, 1e-4) / len(null)) ** 0.5)


def test_genes_thresholds_and_pairs_agree_with_permutation(study):
    result = study.run()
    level = result.record["cis"]["gene_level"]
    for k, row in enumerate(result.genes.head(10).to_dicts()):
        best, null = study.permuted([k])
        agrees(row, best, null)
        assert row["n_tests"] == len(study.window(k)) and row["distance"] == row["base_pair_location"] - row["end"]
        assert np.mean(null <= row["alpha_loc"]) == pytest.approx(
            level, abs=0.1 * level + 3 * (level / len(null)) ** 0.5
        )
        passing = np.sum(study.p(study.window(k) @ study.units(study.y[k].round(5))) <= row["alpha_loc"])
        assert len(result.pairs.filter(trait=row["trait"])) == passing * row["significant"]
    p = result.genes["p_act"].to_numpy()
    pi0 = min(2 * np.mean(p >= 0.5), 1)
    np.testing.assert_allclose(result.genes["q_value"], pi0 * stats.false_discovery_control(p), rtol=1e-5)
    assert result.genes["significant"].sum() >= 6


@pytest.mark.parametrize("rho", [0.0, 0.6, 0.95])
def test_a_window_of_equal_correlations_has_its_closed_form_far_out(rho):
    size, width = 400, 448
    units = np.zeros((size, width), np.float32)
    units[:, -1], units[np.arange(size), np.arange(size)] = rho**0.5, (1 - rho) ** 0.5
    tests = WindowTests.of(units, np.arange(size), np.full(size, 0.3), 10**6, None)
    whole, part = window_curves(tests, np.array([[0, size], [100, 140]]), np.ones((1, 1)), 0.02, [1])
    for curve, count in ((whole, size), (part, 40)):
        for level in (8, 11, 13, 15):
            p = np.exp(LOG_LEVELS[level])
            assert curve.shares[level] * count * p == pytest.approx(-np.log1p(-symmetric_fwer(count, rho, p)), rel=0.08)


@pytest.mark.parametrize("noise", ["normal", "lognormal"])
def test_null_genes_are_uniform(study, rng, noise):
    study.at, study.y = np.sort(rng.integers(M, size=1500)), getattr(rng, noise)(size=(1500, N))
    genes = study.run().genes
    assert np.mean(genes["p_act"].to_numpy() <= 0.05) == pytest.approx(0.05, abs=0.018)
    assert np.mean(genes["p_act"].to_numpy() <= 0.5) == pytest.approx(0.5, abs=0.05)


def test_a_strong_effect_stays_under_bonferroni(study):
    study.y += np.geomspace(1, 12, 24)[:, None] * study.calls[:, study.at].T
    genes = study.run().genes
    share = genes["p_act"] / genes["p_value"] / genes["n_tests"]
    assert genes["p_value"].min() < 1e-100 and share.min() > 0.3 and share.max() <= 1 + 1e-6


def test_an_outlier_on_a_lone_carrier_is_no_discovery(study):
    study.calls[:, study.at[1] - 5 : study.at[1] + 5] = np.eye(N, 10)
    study.y[1, 0] = 40
    write_fileset("g", study.calls, [str(1 + j // 300) for j in range(M)])
    row = study.run().genes.row(1, named=True)
    assert row["p_value"] < 1e-50 and row["p_act"] == pytest.approx(10 / N, rel=0.4)


def test_groups_allow_for_their_traits_correlation(study):
    study.at, study.y = np.repeat(study.at[::3], 3), 0.5 * study.y + np.repeat(study.y[1::3], 3, axis=0)
    groups = pl.DataFrame({"trait": study.bed["id"], "group": [f"group{k // 3}" for k in range(24)]})
    genes = study.run(groups=groups).genes
    assert genes["group"].to_list() == [f"group{k}" for k in range(8)]
    for k in range(4):
        agrees(genes.row(k, named=True), *study.permuted([3 * k, 3 * k + 1, 3 * k + 2]))


def test_independent_signals_are_those_of_least_squares(study):
    study.at[0], causes = 100, [60, 140]
    study.y[0] = study.rng.normal(size=N) + 1.5 * study.calls[:, causes].sum(axis=1)
    signals = study.run(independent=True).signals.filter(trait="gene0").sort("base_pair_location")
    design = np.c_[study.calls[:, causes], np.ones(N), study.covariates]
    assert signals["rsid"].to_list() == ["m60", "m140"]
    np.testing.assert_allclose(signals["beta_joint"], np.linalg.lstsq(design, study.y[0], rcond=None)[0][:2], rtol=1e-4)


def test_a_gene_does_not_depend_on_its_company(study):
    study.y[5] = np.exp(study.y[5])
    together, columns = study.run().genes, ["p_value", "p_act", "beta", "n_tests"]
    for k in (0, 5, 13):
        assert study.run(study.bed[k]).genes.select(columns).equals(together[k].select(columns))


def test_kinship_gives_the_p_values_of_run(study):
    options = Options(kinship="auto", rank_normalize=True)
    study.y[1, :9] = np.nan
    genes = study.run(study.bed.head(2), options=options).genes
    for k, row in enumerate(genes.to_dicts()):
        assoc = alphaloc.run("g", study.y[k].round(5), study.covariates, options=options).assoc.filter(rsid=row["rsid"])
        assert (row["n"], row["p_value"]) == (N - 9 * k, pytest.approx(assoc["p_value"][0], rel=1e-3))
        assert row["p_value"] < row["p_act"] < 3 * row["n_tests"] * row["p_value"]


def test_parts_give_the_bytes_of_a_whole_run_and_every_gene_keeps_its_row(cli, study):
    study.y[1], study.y[2, :20], study.y[4, 3:], study.at[-1] = 1, np.nan, np.nan, 1000
    study.write()
    done = cli(*CIS, "--independent", "--report", "--threads", 2, "--out", "whole")
    assert "3 not tested (1 constant, 1 no marker, 1 too few samples)" in done.out
    assert table("whole", "genes")["n"][2] == N - 20 and "Storey" in Path("whole.report.html").read_text()
    for chromosome in (1, 2, 3):
        assert "partial run" in cli(*CIS, "--independent", "--chr", chromosome, "--threads", 1, "--out", chromosome).err
    assert "no part covers chromosome 3" in cli("combine", 1, 2, "--out", "o", code=1).err
    cli("combine", 3, 1, 2, "--out", "o")
    for name in ("genes", "pairs", "signals", "credible"):
        assert Path(f"o.{name}.tsv").read_bytes() == Path(f"whole.{name}.tsv").read_bytes()
    cli(*CIS, "--chr", 3, "--out", 3)
    assert "--independent" in cli("combine", 1, 2, 3, "--out", "o", code=1).err
    assert "genes" not in json.loads(Path("whole.json").read_text())["cis"]


def test_the_files_of_qtltools(cli, study):
    study.write()
    cli(*CIS, "--out", "clean")
    assert table("clean", "genes")["p_act"].to_list() == study.run().genes["p_act"].to_list()
    bed = study.bed.with_columns(gid=pl.format("g{}", pl.col("start")), strand=pl.lit("-"))
    bed.select("#chr", "start", "end", "id", "gid", "strand", *IDS[::-1]).write_csv("genes.bed", separator="\t")
    cli(*CIS, "--out", "o")
    assert Path("o.genes.tsv").read_bytes() == Path("clean.genes.tsv").read_bytes()
    cli(*CIS, "--groups", "genes.bed", "--out", "o")
    assert table("o", "genes")["group"].to_list() == bed["gid"].to_list()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda bed: bed.with_columns(id=pl.lit("twin")), "used above"),
        (lambda bed: bed.with_columns(s3=pl.lit("high")), "sample s3, 'high'"),
        (lambda bed: bed.with_columns(end=0), "ends before it starts"),
        (lambda bed: bed.with_columns(pl.lit("NC_1").alias("#chr")), "NC_1"),
        (lambda bed: bed.drop("#chr", "start", "end"), "place and name"),
        (lambda bed: bed.with_columns(pl.col("start", "end") + 10**8), "genome build"),
    ],
)
def test_bad_traits_are_named(study, change, cause):
    with pytest.raises(AlphalocError, match=cause):
        study.run(change(study.bed))


def test_the_level_of_the_genes():
    p = np.array([0.001, 0.02, 0.1, 0.9])
    levels = [gene_level(p, p <= last, 0.08) for last in (0, 0.02, 1)]
    assert levels == pytest.approx([0.02, 0.06, 0.08])
