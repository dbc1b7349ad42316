"""What a Python program hands over, and what it gets back."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import families, write_fileset

import alphaloc
from alphaloc import AlphalocError, Options

QUICK = Options(order=2)


@pytest.fixture
def study(tmp_path, rng):
    made = families(rng, 12, 5, 40)
    ids, site, order = (
        np.array([f"s{i}" for i in range(60)]),
        np.array(["a", "b", "c"])[np.arange(60) % 3],
        rng.permutation(60),
    )
    prefix, y = write_fileset(tmp_path / "x", made.dosages), made.y + 2 * made.dosages[:, 9]
    expected = alphaloc.run(made.dosages, y, np.c_[site == "b", site == "c"], options=QUICK)

    def gives(pheno, covar, genotypes=prefix, options=QUICK, **more):
        result = alphaloc.run(genotypes, pheno, covar, options=options, **more)
        np.testing.assert_allclose(result.assoc["p_value"], expected.assoc["p_value"], rtol=1e-6)
        return result

    return SimpleNamespace(**locals())


@pytest.mark.parametrize("frame", [pl.DataFrame, pd.DataFrame])
@pytest.mark.parametrize("heading", ["IID", "sample", "mouse"])
def test_frames_are_matched_by_id(study, frame, heading):
    both = frame({heading: study.ids[study.order], "y": study.y[study.order], "site": study.site[study.order]})
    result = study.gives(both, both, options=Options(order=2, pheno_name=["y"], covar_name=["site"]))
    assert result.assoc["trait"][0] == "y" and not result.warnings


def test_an_index_of_ids_and_numbered_categories(study):
    codes = pd.Series(pd.Categorical(np.arange(60) % 3), study.ids, name="site").iloc[::-1]
    study.gives(pd.Series(study.y, study.ids).iloc[study.order], codes)
    gaps = pd.Series(study.y, study.ids).astype("Float64").mask(np.arange(60) < 4)
    assert alphaloc.run(study.prefix, gaps.iloc[:-3], options=QUICK).assoc["n"][0] == 53


def test_without_ids_rows_go_by_position(study):
    for covar in (study.site, study.site.tolist(), pl.Series(study.site), pd.DataFrame({"site": study.site})):
        result = study.gives(pd.DataFrame({"y": study.y}, index=study.order), covar)
        assert result.assoc["trait"][0] == "PHENO1"
    assert "by position" in study.gives(pd.Series(study.y, [f"row{i}" for i in range(60)]), study.site).warnings[0]


def test_an_array_takes_ids_for_its_rows(study):
    pheno = pl.DataFrame({"IID": study.ids, "y": study.y})[study.order]
    with pytest.raises(AlphalocError, match="sample_ids"):
        alphaloc.run(study.made.dosages, pheno)
    study.gives(pheno, study.site, study.made.dosages, sample_ids=study.ids)
    study.gives(pheno, study.site, pd.DataFrame(study.made.dosages, study.ids))


def test_a_labelled_kinship_matrix(study):
    matrix, order = study.made.kinship, study.order
    labelled = pd.DataFrame(matrix[np.ix_(order, order)], study.ids[order], study.ids[order])
    found = [
        alphaloc.run(study.prefix, study.y, kinship=own, options=QUICK).assoc["p_value"]
        for own in ("auto", matrix, labelled)
    ]
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-3)


def test_adjust_and_permute(study, tmp_path):
    run = alphaloc.run(study.prefix, study.y, options=QUICK)
    run.write(tmp_path / "run")
    frame = run.assoc.select(SNP="rsid", P="p_value")
    for result in (
        alphaloc.adjust(frame, study.prefix, options=QUICK),
        alphaloc.adjust(tmp_path / "run.assoc.tsv", earlier=tmp_path / "run"),
    ):
        assert result.alpha_loc == run.alpha_loc and result.loci["rsid"].to_list() == ["m9"]
    permuted = alphaloc.permute(study.prefix, study.y, resamples=999)
    assert permuted.loci.select("rsid", "p_adjusted").rows() == [("m9", 0.001)]


def test_a_result_prints_its_summary(study):
    result = alphaloc.run(study.prefix, pl.DataFrame({"IID": study.ids, "<y>": study.y}))
    assert "m9" in repr(result) and f"p ≤ {result.alpha_loc:.4g} is significant" in repr(result)
    assert "<td>m9</td>" in result._repr_html_() and "<y>" not in result._repr_html_()
    with pytest.raises(AlphalocError, match="no loci"):
        _ = alphaloc.threshold(study.prefix).loci
