"""Mixed models against plain float64 algebra, and against simulation."""

import gc
from pathlib import Path

import numpy as np
import pytest
import reference
from scipy import optimize, sparse, special, stats
from support import families, table, with_intercept, write_fileset

import alphaloc
from alphaloc import AlphalocError, Options
from alphaloc.models import kinship as kinship_module
from alphaloc.models.fitting import fit_null
from alphaloc.models.kinship import Kinship
from alphaloc.scores import related
from alphaloc.study import relatedness

QUICK = Options(order=2)


@pytest.fixture(scope="module")
def study():
    return families(np.random.default_rng(5))


def inverse_covariance(kinship, share):
    return np.linalg.inv(share * kinship + (1 - share) * np.eye(len(kinship)))


def projection(inverse, design):
    return inverse - inverse @ design @ np.linalg.solve(design.T @ inverse @ design, design.T @ inverse)


def plain_mixed_model(kinship, y, design, dosages):
    """REML's h², and each marker's effect and p-value by generalised least squares."""
    dof = len(y) - design.shape[1]

    def deviance(share):
        inverse = inverse_covariance(kinship, share)
        determinants = np.linalg.slogdet(design.T @ inverse @ design)[1] - np.linalg.slogdet(inverse)[1]
        return dof * np.log(y @ projection(inverse, design) @ y) + determinants

    share = optimize.minimize_scalar(deviance, bounds=(0, 0.999), method="bounded", options={"xatol": 1e-8}).x
    middle = projection(inverse_covariance(kinship, share), design)
    scores, variances = dosages.T @ middle @ y, np.einsum("ij,ij->j", dosages, middle @ dosages)
    return share, scores / variances, special.betaincc(0.5, (dof - 1) / 2, scores**2 / variances / (y @ middle @ y))


def agrees(result, expected):
    share, beta, p = expected
    assert result.record["traits"][0]["heritability"] == pytest.approx(share, abs=2e-5)
    np.testing.assert_allclose(result.assoc["beta"], beta, atol=2e-4)
    np.testing.assert_allclose(result.assoc["p_value"], p, rtol=1e-3)


@pytest.mark.parametrize("variant", ["stored root", "root made again", "single precision"])
def test_generalised_least_squares(study, monkeypatch, variant):
    if variant == "root made again":
        monkeypatch.setattr(kinship_module, "_STORED_ROOT_BYTES", -1)
    if variant == "single precision":
        monkeypatch.setattr(kinship_module, "DOUBLES_UP_TO", 0)
    result = alphaloc.run(study.dosages, study.y, study.age, kinship="auto", options=QUICK)
    agrees(result, plain_mixed_model(study.kinship, study.y, with_intercept(study.n, study.age), study.dosages))


def some_sibships(n):
    """Families of 1 to 4, scattered among the samples."""
    family = np.random.default_rng(1).permutation(
        np.r_[np.arange(n // 2) // 4, 1000 + np.arange(n // 4) // 2, 2000 + np.arange(n // 4)]
    )
    return (family[:, None] == family) / 2 + np.diag(np.linspace(0.45, 0.55, n))


@pytest.mark.parametrize("sketched", [False, True])
def test_a_sparse_matrix(study, rng, monkeypatch, sketched):
    if sketched:
        for module in ("alphaloc.pipeline.plan", related.__name__):
            monkeypatch.setattr(f"{module}.SKETCH_WIDTH", 10)
    matrix = some_sibships(study.n)
    y = np.linalg.cholesky(matrix) @ rng.normal(size=study.n) + rng.normal(size=study.n) / 2
    result = alphaloc.run(study.dosages, y, kinship=sparse.csr_array(matrix))
    agrees(result, plain_mixed_model(matrix, y, with_intercept(study.n), study.dosages))
    dense = alphaloc.run(study.dosages, y, kinship=matrix)
    assert result.summary["alpha_loc"][2] == pytest.approx(dense.summary["alpha_loc"][2], rel=1e-4)
    assert result.alpha_loc == pytest.approx(dense.alpha_loc, rel=0.03)


def test_the_threshold_is_that_of_the_whitened_markers(study, rng):
    level = alphaloc.threshold(study.dosages, kinship="auto", options=Options(heritability=0.7)).alpha_loc
    middle = projection(inverse_covariance(study.kinship, 0.7), with_intercept(study.n))
    weights = middle @ study.dosages / np.sqrt(np.einsum("ij,ij->j", study.dosages, middle @ study.dosages))
    z = study.null_traits(rng, 100_000, 0.7).astype(np.float32) @ weights.astype(np.float32)
    largest = np.abs(z).max(axis=1)
    assert np.mean(largest >= stats.norm.isf(level / 2)) == pytest.approx(0.05, abs=0.003)
    assert np.mean(largest >= stats.norm.isf(alphaloc.threshold(study.dosages).alpha_loc / 2)) > 0.055


def test_no_heritability_gives_ordinary_least_squares(study):
    y = np.linalg.eigh(study.kinship)[1][:, 1:60].sum(axis=1)
    mixed, plain = (
        alphaloc.run(study.dosages, y, kinship="auto", options=QUICK),
        alphaloc.run(study.dosages, y, options=QUICK),
    )
    assert mixed.record["traits"][0]["heritability"] == 0
    np.testing.assert_allclose(mixed.assoc["p_value"], plain.assoc["p_value"], rtol=1e-4)


def test_duplicate_samples_reach_the_limit_and_are_warned_of(study):
    result = alphaloc.run(np.tile(study.dosages, (2, 1)), np.tile(study.y, 2), kinship="auto", options=QUICK)
    assert "listed twice" in result.warnings[0] and result.assoc["p_value"].is_between(1e-12, 1).all()


def test_a_marker_among_the_covariates_is_not_tested(study):
    result = alphaloc.run(study.dosages, study.y, study.dosages[:, 7], kinship="auto", options=QUICK)
    assert result.assoc["note"][7] == "explained_by_covariates"


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_penalised_quasi_likelihood_solves_its_equations(study, rng, family):
    predictor, design = 1.3 * study.null_traits(rng, 1, 0.99)[0] + study.age / 2, with_intercept(study.n, study.age)
    y = 1.0 * (
        rng.random(study.n) < special.expit(predictor) if family == "binomial" else rng.poisson(np.exp(predictor / 2))
    )
    model = fit_null(family, y, design, Options(p_value="normal"), Kinship(study.kinship.copy()))
    link, weights = (
        (special.logit(model.mean), model.mean * (1 - model.mean))
        if family == "binomial"
        else (np.log(model.mean), model.mean)
    )
    genetic = link - model.tau * study.kinship @ (y - model.mean)
    np.testing.assert_allclose(genetic, design @ np.linalg.lstsq(design, genetic, rcond=None)[0], atol=1e-3)
    middle = projection(np.linalg.inv(np.diag(1 / weights) + model.tau * study.kinship), design)
    assert model.tau > 0.1
    assert (y - model.mean) @ study.kinship @ (y - model.mean) == pytest.approx(
        np.trace(middle @ study.kinship), rel=0.02
    )
    result = alphaloc.run(
        study.dosages, y, study.age, kinship="auto", options=Options(order=2, family=family, p_value="normal")
    )
    variances = np.einsum("ij,ij->j", study.dosages, middle @ study.dosages)
    np.testing.assert_allclose(
        result.assoc["score_z"], (y - model.mean) @ study.dosages / np.sqrt(variances), atol=2e-3
    )


@pytest.mark.parametrize("family", ["binomial", "poisson", "gaussian"])
def test_p_values_hold_where_ignoring_the_families_fails(study, rng, family):
    latent, group = study.null_traits(rng, 40, 0.8).T, np.arange(study.n) < 100
    traits = {
        "binomial": latent > 0.5,
        "poisson": rng.poisson(np.exp(0.6 * latent) * rng.gamma(4, 0.5, latent.shape)),
        "gaussian": latent * (1 + 2 * group[:, None]),
    }[family]
    options = Options(order=1, family=family)
    mixed, plain = (alphaloc.run(study.dosages, traits, group, kinship=own, options=options) for own in ("auto", None))
    assert 0.03 < (mixed.assoc["p_value"] < 0.05).mean() < 0.06 < (plain.assoc["p_value"] < 0.05).mean()


@pytest.fixture
def files(cli, study):
    write_fileset("g", study.dosages, np.repeat(list("123"), study.dosages.shape[1] // 3).tolist(), study.y)
    return ["--bfile", "g"]


def test_every_kind_of_kinship_file(cli, files, study, rng):
    n, matrix, order = study.n, study.kinship, rng.permutation(study.n)
    shuffled, ids = matrix[np.ix_(order, order)], "".join(f"f{i}\ts{i}\n" for i in order)
    i, j = np.tril_indices(n)
    for name in ("a.grm.id", "b.rel.id", "c.rel.id", "d.rel.id", "e.grm.id", "s.grm.id"):
        Path(name).write_text("#FID\tIID\n" * name.endswith("rel.id") + ids)
    shuffled[i, j].astype("<f4").tofile("a.grm.bin")
    Path("b.rel").write_text("".join("\t".join(map(str, row[: k + 1])) + "\n" for k, row in enumerate(shuffled)))
    np.savetxt("c.rel", np.tril(shuffled), delimiter="\t")
    shuffled.tofile("d.rel.bin")
    np.savetxt("e.grm.gz", np.c_[i + 1, j + 1, 0 * i + 99, shuffled[i, j]], fmt="%.9g")
    np.savetxt("s.grm.sp", np.c_[i, j, shuffled[i, j]], fmt="%.9g")
    np.savetxt("k.sXX.txt", 0.3 * matrix, delimiter="\t")
    Path("gapit.csv").write_text(
        "".join(f"s{k}," + ",".join(map(str, row)) + "\n" for k, row in zip(order, shuffled, strict=True))
    )
    Path("r.csv").write_text('"",' + ",".join(f'"s{k}"' for k in order) + "\n" + Path("gapit.csv").read_text())
    expected = plain_mixed_model(matrix, study.y, with_intercept(n), study.dosages)[2]
    for name in (
        "a",
        "a.grm.bin",
        "b.rel",
        "c.rel",
        "d.rel.bin",
        "e.grm.gz",
        "s.grm.sp",
        "k.sXX.txt",
        "gapit.csv",
        "r.csv",
    ):
        cli("run", *files, "--kinship", name, "--order", 2, "--out", "o")
        np.testing.assert_allclose(table("o", "assoc")["p_value"], expected, rtol=1e-3, err_msg=name)


@pytest.mark.parametrize("header", ["", "{}\n", '"",{}\n'])
def test_a_matrix_labelled_by_numbers(cli, files, study, header):
    cli("run", *files, "--kinship", "auto", "--order", 2, "--out", "auto")
    ids = np.arange(study.n) * 3 + 6000
    Path("g.fam").write_text("".join(f"{i} {i} 0 0 1 {y}\n" for i, y in zip(ids, study.y, strict=True)))
    rows = "".join(
        f"{i}," + ",".join(map(str, row[::-1])) + "\n" for i, row in zip(ids[::-1], study.kinship[::-1], strict=True)
    )
    Path("k.csv").write_text(header.format(",".join(map(str, ids[::-1]))) + rows)
    cli("run", *files, "--kinship", "k.csv", "--order", 2, "--out", "o")
    np.testing.assert_allclose(table("o", "assoc")["p_value"], table("auto", "assoc")["p_value"], rtol=1e-3)


def test_bad_kinship_files(cli, files, study, rng, monkeypatch):
    noise = rng.normal(size=study.kinship.shape)
    np.savetxt("short.cXX.txt", study.kinship[1:, 1:])
    np.savetxt("distance.txt", np.add.outer(*[np.diag(study.kinship)] * 2) - 2 * study.kinship)
    np.savetxt("noisy.txt", np.eye(study.n) + (noise + noise.T) / 10)
    np.savetxt("uneven.txt", study.kinship + np.triu(noise))
    Path("few").write_text("".join(f"s{i}\n" for i in range(3, study.n)))
    cli("kinship", *files, "--keep", "few", "--out", "few")
    cli("kinship", *files, "--out", "cut")
    Path("cut.grm.bin").write_bytes(Path("cut.grm.bin").read_bytes()[:-4])
    causes = {"short.cXX.txt": "without IDs", "distance.txt": "not distances", "noisy.txt": "semidefinite"}
    causes |= {
        "uneven.txt": "symmetric",
        "few.grm.bin": "lacks 3 of",
        "cut.grm.bin": "cut short",
        "absent": "no such file",
    }
    for name, cause in causes.items():
        message = cli("run", *files, "--kinship", name, "--out", "o", code=1).err
        assert name in message and cause in message
    monkeypatch.setattr(relatedness, "MAX_DENSE_SAMPLES", 100)
    for name in ("auto", "noisy.txt"):
        assert ".grm.sp" in cli("run", *files, "--kinship", name, "--out", "o", code=1).err


@pytest.mark.parametrize("kinship", [["auto"], ["k.grm.bin"], ["auto", "--loco"]])
def test_parts_add_up_and_must_share_their_matrix(cli, files, kinship):
    cli("kinship", *files, "--out", "k")
    cli("kinship", *files, "--maf", 0.2, "--out", "other")
    command = ["permute", *files, "--resamples", 1000, "--precision", 0.03, "--kinship", *kinship]
    cli(*command, "--out", "whole")
    for chromosomes in ("1", "2-3"):
        cli(*command, "--chr", chromosomes, "--threads", 1, "--out", chromosomes)
    cli("combine", "1", "2-3", "--out", "merged")
    for name in ("assoc", "summary", "loci"):
        assert Path(f"merged.{name}.tsv").read_bytes() == Path(f"whole.{name}.tsv").read_bytes()
    cli(*command[:7], "--kinship", "other.grm.bin", "--chr", 1, "--out", "odd")
    assert "kinship matrix" in cli("combine", "odd", "2-3", "--out", "x", code=1).err


def test_loco_leaves_out_the_tested_chromosome(cli, files, study):
    assert "--loco" in cli("run", *files, "--kinship", "auto", "--loco", "--order", 2, "--out", "o").out
    own = np.arange(study.dosages.shape[1]) // (study.dosages.shape[1] // 3) == 1
    rest = study.dosages[:, ~own] - study.dosages[:, ~own].mean(axis=0)
    expected = plain_mixed_model(
        rest @ rest.T / rest.shape[1], study.y, with_intercept(study.n), study.dosages[:, own]
    )[2]
    np.testing.assert_allclose(table("o", "assoc").filter(chromosome=2)["p_value"], expected, rtol=1e-3)


def test_no_matrix_waits_for_the_garbage_collector(cli, files):
    """It runs seldom, and --loco makes a matrix for each chromosome."""

    def spectra():
        return sum(type(own) is kinship_module.Spectrum for own in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = spectra()
        alphaloc.run("g", options=Options(kinship="auto", loco=True, order=2, threads=1))
        assert spectra() == before
    finally:
        gc.enable()


def test_the_other_commands(cli, files, study):
    mixed = [*files, "--kinship", "auto"]
    cli("run", *mixed, "--out", "run")
    rows, level = table("run", "assoc"), table("run", "summary")["alpha_loc"][3]
    cli("permute", *mixed, "--scheme", "rotation", "--resamples", 40_000, "--out", "o")
    assert table("o", "summary")["alpha_loc"][-1] == pytest.approx(level, rel=0.08)
    cli("permute", *mixed, "--scheme", "raw", "--out", "o", code=2)
    rows.select(rs="rsid", p_wald="p_value").write_csv("gemma.txt", separator="\t")
    assert "--kinship" in cli("adjust", "gemma.txt", *files, "--out", "o").err
    assert not cli("adjust", "gemma.txt", *mixed, "--out", "o").err
    by_run = table("run", "summary")["alpha_loc"][3:].to_list()
    assert table("o", "summary")["alpha_loc"][3:].to_list() == pytest.approx(by_run, rel=0.03)
    Path("sets").write_text("a m3\nb m0\nb m599\n")
    cli("sets", *mixed, "--sets", "sets", "--out", "o")
    assert table("o", "sets")["p_min"].to_list() == pytest.approx(
        [rows["p_value"][3], rows["p_value"][[0, 599]].min()], rel=1e-4
    )
    cli("contrasts", *mixed, "--snp", "m3", "--out", "o")
    share, design = (
        plain_mixed_model(study.kinship, study.y, with_intercept(study.n), study.dosages)[0],
        np.eye(3)[study.dosages[:, 3].astype(int)],
    )
    inverse = inverse_covariance(study.kinship, share)
    means = np.linalg.solve(design.T @ inverse @ design, design.T @ inverse @ study.y)
    assert table("o", "contrasts")["difference"].to_list() == pytest.approx(
        means[[1, 2, 2]] - means[[0, 0, 1]], abs=1e-4
    )


def test_a_joint_family_and_a_binary_permutation(study, rng):
    traits = study.null_traits(rng, 2, 0.6).T
    traits[:20, 1] = np.nan
    joint = alphaloc.run(study.dosages, traits, kinship="auto", options=Options(joint_traits=True, precision=0.02))
    single = alphaloc.run(study.dosages, traits[:, 1], kinship="auto", options=Options(precision=0.02))
    np.testing.assert_allclose(joint.assoc["p_value"][600:], single.assoc["p_value"], rtol=1e-4)
    assert joint.alpha_loc == pytest.approx(single.alpha_loc / 2, rel=0.15)
    for scheme in ("auto", "bootstrap"):
        result = alphaloc.permute(study.dosages, traits[:, 0] > 0, kinship="auto", scheme=scheme, resamples=4000)
        assert result.alpha_loc == pytest.approx(result.summary.filter(method="full")["alpha_loc"][0], rel=0.35)


def test_inflation_names_the_mend(study, rng):
    warnings = alphaloc.run(study.dosages, study.null_traits(rng, 5, 0.95).T, options=QUICK).warnings
    assert any("--kinship auto" in warning for warning in warnings)
    with pytest.raises(AlphalocError, match="--heritability"):
        alphaloc.threshold(study.dosages, kinship="auto")


def test_a_variance_model_weighs_the_samples_of_a_mixed_model(study, rng):
    wide = rng.random(study.n) < 0.5
    y, design = study.null_traits(rng, 1, 0.6)[0] * (1 + 3 * wide), with_intercept(study.n, wide)
    result = alphaloc.run(study.dosages[:, :20], y, wide, kinship=study.kinship, options=Options(order=1))
    trait = result.record["traits"][0]
    null = reference.linear_null(y, design, study.kinship, np.where(wide, trait["spread_ratio"], 1))
    chi_squares = [reference.score_test(null, x[:, None])[2] for x in study.dosages[:, :20].T]
    assert trait["spread_ratio"] == pytest.approx(4, rel=0.25)
    assert trait["heritability"] == pytest.approx(null.heritability, abs=1e-3)
    np.testing.assert_allclose(result.assoc["score_z"] ** 2, chi_squares, atol=5e-3)
