"""Tables as people have them give the result of a clean one, or a message that names the mend."""

import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import genotypes, table, write_fileset

import alphaloc
from alphaloc import AlphalocError, Options
from alphaloc.study.sentinels import find_sentinels

N = 90
IDS = [f"s{i}" for i in range(N)]
EVERY_NINTH = np.arange(N) % 9 == 0


def write(name, header, *columns, separator=" "):
    rows = [*([header] if header else []), *zip(*columns, strict=True)]
    Path(name).write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    return name


@pytest.fixture
def study(cli, rng):
    dosages, y, case = genotypes(rng, N, 6, maf=(0.3, 0.5)), rng.normal(50, 8, N).round(3), rng.random(N) < 0.4
    write_fileset("x", dosages)

    def run(pheno, covar=None, **options):
        return alphaloc.run("x", pheno, covar, options=Options(order=2, **options))

    def gives(result, trait=y, covar=None):
        np.testing.assert_allclose(result.assoc["score_z"], run(trait, covar).assoc["score_z"], rtol=1e-6)

    return SimpleNamespace(**locals())


@pytest.mark.parametrize("code", [-999, 999, -99, 9999.9, 777])
def test_a_code_for_missing_is_refused_until_it_is_declared(study, code):
    coded, clean = (
        write("t", ["IID", "y"], IDS, np.where(EVERY_NINTH, code, study.y)),
        np.where(EVERY_NINTH, np.nan, study.y),
    )
    for inputs in ((coded,), (study.case, coded)):
        with pytest.raises(AlphalocError, match=f"t, line 2: {code} in y .*--input-missing-phenotype {code}"):
            study.run(*inputs)
    study.gives(study.run(coded, input_missing_phenotype=code), clean)
    study.gives(study.run(study.case, coded, input_missing_phenotype=code), study.case, clean)
    assert "analysed as a value" in study.run(coded, input_missing_phenotype="NA").warnings[0]


@pytest.mark.parametrize(("code", "base"), [(9, 0), (-1, 0), (9, 1), (99, 1)])
def test_a_binary_trait_with_a_third_code(study, code, base):
    path = write("t", ["IID", "y"], IDS, np.where(EVERY_NINTH, code, study.case + base))
    with pytest.raises(AlphalocError, match="--input-missing-phenotype"):
        study.run(path)
    study.gives(study.run(path, input_missing_phenotype=[code]), np.where(EVERY_NINTH, np.nan, study.case))


def test_what_is_only_suspect_and_what_is_not(rng):
    assert not find_sentinels(np.r_[rng.uniform(15, 50, 99), -1, -3]).certain
    assert find_sentinels(np.r_[rng.normal(170, 5, 99), 0, 0]).values == [0]
    for values in (np.arange(10.0), np.arange(18.0, 100), np.arange(-9.0, 9), rng.lognormal(size=500), np.r_[-1.0, 1]):
        assert find_sentinels(values) is None


def test_words_for_missing(study):
    site = np.array(["north", "south"])[np.arange(N) % 2]
    clean = np.where(EVERY_NINTH, np.nan, site == "south")
    result = study.run(study.y, write("c", ["IID", "site"], IDS, np.where(EVERY_NINTH, "NONE", site)))
    study.gives(result, covar=clean)
    assert "NONE" in result.warnings[0]
    assert study.run(study.y, "c", input_missing_phenotype="-9").assoc["n"][0] == N
    write("c", ["IID", "site"], IDS, np.where(EVERY_NINTH, "unknown", site))
    assert "unknown is analysed as a category" in study.run(study.y, "c").warnings[0]
    study.gives(study.run(study.y, "c", input_missing_phenotype="unknown"), covar=clean)
    path = write("t", ["IID", "y"], IDS, np.where(EVERY_NINTH, "n.d.", study.y))
    study.gives(study.run(path, input_missing_phenotype="n.d."), np.where(EVERY_NINTH, np.nan, study.y))


@pytest.mark.parametrize("heading", ["Taxa", "<Trait>", "FID", "accession_id", "#sample", "eid", "cultivar", ""])
def test_ids_under_any_heading(study, heading):
    result = study.run(write("t", [heading, "y"], ["absent", *IDS[::-1]], [1.5, *study.y[::-1]], separator=","))
    study.gives(result)
    assert result.assoc["trait"][0] == "y"
    assert study.run(write("t", [heading, "y"], IDS, ["", *study.y[1:]], separator=",")).assoc["n"][0] == N - 1


def test_tables_of_r_pandas_and_tassel(study):
    numbers, quoted = np.arange(1, N + 1), [f'"{own}"' for own in IDS]
    study.gives(study.run(write("t", ['"FID"', '"IID"', '"y"'], numbers, quoted, quoted, study.y)))
    study.gives(study.run(write("t", ['"y"'], quoted, study.y)))
    study.gives(study.run(write("t", ["", "sample", "y"], numbers - 1, IDS, study.y, separator=",")))
    study.gives(study.run(write("t", ["y", "SampleID"], study.y, IDS)))
    study.gives(study.run(write("t", ["<Phenotype>\ntaxa\tdata\nTaxa", "y"], IDS, study.y, separator="\t")))
    with pytest.raises(AlphalocError, match="the header has 2"):
        study.run(write("t", ["IID", "y"], IDS, study.y, study.y))


def test_row_numbers_are_not_taken_for_numeric_ids(study):
    Path("x.fam").write_text("".join(f"{i} {i} 0 0 1 -9\n" for i in range(N, 0, -1)))
    with pytest.raises(AlphalocError, match="no ID columns"):
        study.run(write("t", ["", "y"], np.arange(1, N + 1), study.y, separator=","))


@pytest.mark.parametrize(
    ("yes", "no", "case"),
    [
        ("Affected", "unaffected", None),
        ("Y", "N", None),
        ("resistant", "susceptible", "Resistant"),
        (1, 2, 1),
        ("no", "yes", "no"),
    ],
)
def test_pairs_of_words(study, yes, no, case):
    study.gives(study.run(write("t", ["IID", "y"], IDS, np.where(study.case, yes, no)), case=case), study.case)


def test_an_unknown_pair_needs_its_case_named(study):
    path = write("t", ["IID", "y"], IDS, np.where(study.case, "red", "white"))
    for case in (None, "rde"):
        with pytest.raises(AlphalocError, match="--case"):
            study.run(path, case=case)


def test_a_repeated_sample_is_refused_or_averaged(study):
    values = np.r_[study.y - 1, study.y + 1, np.full(N, -9)].round(3)
    path = write("t", ["IID", "y", "site", "ill"], IDS * 3, values, ["a", "b"] * (3 * N // 2), np.arange(3 * N) < N + 5)
    with pytest.raises(AlphalocError, match=r"line 92: sample 's0' is also on line 2.*--average-replicates"):
        study.run(path, pheno_name="y")
    study.gives(
        study.run(path, path, pheno_name="y", covar_name="site", average_replicates=True), covar=np.arange(N) % 2
    )
    with pytest.raises(AlphalocError, match="cannot be averaged"):
        study.run(path, pheno_name="ill", average_replicates=True)


def test_a_fam_that_repeats_a_sample_is_refused(study):
    Path("x.fam").write_text(Path("x.fam").read_text().replace("f1 s1 ", "f0 s0 "))
    with pytest.raises(AlphalocError, match=r"x\.fam, line 2: sample 'f0 s0'"):
        study.run(study.y)


def test_ids_that_plink_split_or_joined(study):
    Path("x.fam").write_text("".join(f"HG {i} 0 0 1 -9\n" for i in range(N)))
    study.gives(study.run(write("t", None, [f"HG_{i}" for i in range(N)][::-1], study.y[::-1])))
    Path("x.fam").write_text("".join(f"0 HG_{i} 0 0 1 -9\n" for i in range(N)))
    study.gives(study.run(write("t", ["FID", "IID", "y"], ["HG"] * N, range(N), study.y)))


def test_further_traits_in_the_fam(study):
    write_fileset("x", study.dosages, trait=[f"{a} NA {b}" for a, b in zip(study.y[::-1], study.y, strict=True)])
    study.gives(study.run(None, pheno_name="PHENO3"))
    study.gives(study.run(None), study.y[::-1])
    assert study.run(None, pheno_name="all").summary["trait"].unique().sort().to_list() == ["PHENO1", "PHENO3"]


def test_a_repeated_option_adds_up_or_is_refused(cli, study, rng):
    covariates = rng.normal(size=(2, N)).round(3)
    common = [
        "run",
        "--bfile",
        "x",
        "--pheno",
        write("t", None, IDS, study.y),
        "--covar",
        write("c", ["IID", "a", "b"], IDS, *covariates),
    ]
    assert "Covariates: a, b." in cli(*common, "--covar-name", "a", "--covar-name", "b", "--out", "o").out
    np.testing.assert_allclose(
        table("o", "assoc")["score_z"], study.run(study.y, covariates.T).assoc["score_z"], rtol=1e-6
    )
    assert "one file" in cli(*common, "--covar", "t", "--out", "o", code=2).err


def test_a_workbook_keeps_its_ids_and_its_digits(study):
    ids, y = [f"{i:03}" for i in range(N)], study.y * 1e-12
    base = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    Path("x.fam").write_text("".join(f"0 {own} 0 0 1 -9\n" for own in ids))
    word = '<c t="inlineStr"><is><t>{}</t></is></c>'.format
    rows = [word("IID") + word("y"), *(f"{word(own)}<c><v>{value}</v></c>" for own, value in zip(ids, y, strict=True))]
    relation = f'<Relationships><Relationship Id="r" Type="{base}/{{}}" Target="{{}}"/></Relationships>'
    with zipfile.ZipFile("t.xlsx", "w") as book:
        book.writestr("_rels/.rels", relation.format("officeDocument", "xl/workbook.xml"))
        book.writestr("xl/_rels/workbook.xml.rels", relation.format("worksheet", "worksheets/one.xml"))
        book.writestr(
            "xl/workbook.xml",
            f'<workbook xmlns:r="{base}"><sheets><sheet name="a" r:id="r"/></sheets></workbook>',
        )
        book.writestr(
            "xl/worksheets/one.xml",
            "<worksheet><sheetData>" + "".join(f"<row>{row}</row>" for row in rows) + "</sheetData></worksheet>",
        )
    study.gives(study.run("t.xlsx"))
