import gzip
import os
import re
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from support import genotypes, write_fileset

import alphaloc
from alphaloc import AlphalocError, Options

N = 60


@pytest.fixture
def study(tmp_path, rng):
    dosages, y, age = (
        genotypes(rng, N, 6, maf=(0.3, 0.5)),
        rng.normal(size=N).round(4),
        rng.uniform(20, 60, N).round(2),
    )
    prefix, site = write_fileset(tmp_path / "x", dosages), np.arange(N) % 3
    text = "FID IID y age site\n" + "".join(f"f{i} s{i} {y[i]} {age[i]} {'abc'[site[i]]}\n" for i in range(N))

    def run(content=text, covar=True, **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return alphaloc.run(
            prefix, path, path if covar else None, options=Options(**{"order": 2, "pheno_name": "y"} | options)
        )

    def expected(trait=y, covariates=(age, site == 1, site == 2), **options):
        covar = np.column_stack(covariates) if covariates else None
        return alphaloc.run(dosages, trait, covar, options=Options(order=2, **options))

    def with_trait(values):
        return "FID IID y\n" + "".join(f"f{i} s{i} {value}\n" for i, value in enumerate(values))

    return SimpleNamespace(**locals())


def same(found, expected):
    np.testing.assert_allclose(found.assoc["p_value"], expected.assoc["p_value"], rtol=1e-6)
    np.testing.assert_allclose(found.assoc["beta"], expected.assoc["beta"], rtol=1e-6)


def body(text):
    return text.split("\n", 1)[1]


FORMS = {
    "spaces": lambda t: t,
    "aligned": lambda t: re.sub(r"(?m)^(?=.)", "  ", t.replace(" ", " \t  ")),
    "tabs": lambda t: t.replace(" ", "\t"),
    "tabs with spaces in values": lambda t: t.replace(" ", "\t").replace("\ta\n", "\ta town\n"),
    "commas": lambda t: t.replace(" ", ","),
    "commas and spaces": lambda t: t.replace(" ", ", "),
    "bars": lambda t: t.replace(" ", "|"),
    "semicolons and decimal commas": lambda t: t.replace(" ", ";").replace(".", ","),
    "tabs and decimal commas": lambda t: t.replace(" ", "\t").replace(".", ","),
    "quotes": lambda t: re.sub(r"\S+", r'"\g<0>"', t),
    "quoted commas": lambda t: re.sub(r"\S+", r'"\g<0>"', t).replace(" ", ",").replace('"a"', '"a, ""x"""'),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "windows-1252": lambda t: t.replace(" a\n", " aé\n").encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "blank rows": lambda t: t.replace(" ", ",").replace("\n", "\n\n,,,,\n"),
    "trailing separators": lambda t: t.replace(" ", ",").replace("\n", ",\n"),
    "title": lambda t: "Exported by FID and IID, May 2020\n\n## version 2\n" + t.replace(" ", "\t"),
    "comment": lambda t: t + "# end of file\n",
    "#FID": lambda t: "#" + t,
    "lower case": lambda t: t.replace("FID IID", "fid Iid"),
    "#IID": lambda t: "#" + re.sub(r"(?m)^\S+ ", "", t),
    "row numbers": lambda t: "".join(f"{k or ''},{line}\n" for k, line in enumerate(t.replace(" ", ",").splitlines())),
    "reversed rows": lambda t: t.split("\n")[0] + "\n" + "\n".join(body(t).splitlines()[::-1]),
    "extra sample": lambda t: t + "f99 s99 1.0 30 z\n",
    "FID of 0": lambda t: re.sub(r"(?m)^f\d+", "0", t),
    "two encodings": lambda t: t.replace(" a\n", " aé\n").encode().replace("é".encode(), b"\xe9", 1),
    "two normal forms": lambda t: t.replace(" a\n", " ae\u0301\n", 1).replace(" a\n", " aé\n"),
    "unicode minus": lambda t: t.replace("-", "\u2212"),
}


@pytest.mark.parametrize("name", FORMS)
def test_same_result(study, name):
    same(study.run(FORMS[name](study.text)), study.expected())


@pytest.mark.parametrize("seed", range(5))
def test_row_order_changes_no_byte(study, seed):
    shuffled = np.random.default_rng(seed).permutation(body(study.text).splitlines())
    assert study.run("\n".join([study.text.split("\n")[0], *shuffled])).assoc.equals(study.run().assoc)


@pytest.mark.parametrize("title", ["", "My data\n"])
def test_no_header(study, title):
    result = study.run(title + body(study.text), pheno_name="PHENO1")
    same(result, study.expected())
    assert result.record["traits"][0]["covariates"] == ["COVAR2", "COVAR3=b", "COVAR3=c"]


def test_a_pipe_is_read_once(study, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[study.text], daemon=True).start()
    same(alphaloc.run(study.prefix, pipe, pipe, options=Options(pheno_name="y")), study.expected())


def test_ids_stay_text(study):
    def rename(text):
        for old, new in {"s1": "007", "s2": "7", "s3": "1e5", "s4": "100000", "s5": "NA"}.items():
            text = text.replace(f" {old} ", f" {new} ")
        return re.sub(r"(?m)^f\d+", "0", text)

    fam = study.prefix.with_suffix(".fam")
    fam.write_text(rename(fam.read_text()))
    same(study.run(rename(study.text)), study.expected())
    assert "nearly match" in study.run(rename(study.text).replace(" 007 ", " 07 ")).warnings[0]


def test_matching_on_iid_is_said_and_absences_are_counted(study):
    result = study.run(re.sub(r"(?m)^f\d+", "0", study.text).rsplit("\n", 3)[0] + "\n0 nobody 1 2 a\n")
    assert "IID alone" in result.record["notes"][0] and "1 rows" in result.record["notes"][1]
    assert result.record["traits"][0]["samples"] == {"read": N, "dropped": {"not_in_pheno": 2}, "analysed": N - 2}


@pytest.mark.parametrize("mark", ["NA", "nan", ".", "-9", "-9.0", "", "#N/A"])
def test_missing_values(study, mark):
    text = study.text.replace(" ", ",").replace(f"s0,{study.y[0]}", f"s0,{mark}").replace(",b\n", f",{mark}\n", 1)
    result = study.run(text)
    same(result, study.expected(np.r_[np.nan, np.nan, study.y[2:]]))
    assert result.record["traits"][0]["samples"]["dropped"] == {"missing_trait": 1, "missing_covariate": 1}
    assert not result.warnings


def test_minus_nine_within_range_is_warned_of(study):
    assert "-9" in study.run(study.with_trait([-9, *(20 * study.y[1:])]), covar=False).warnings[0]


@pytest.mark.parametrize(("control", "case"), [(1, 2), (0, 1), ("FALSE", "TRUE"), ("control", "Case")])
def test_binary_codings(study, control, case):
    result = study.run(study.with_trait(np.where(study.y > 0, case, control)), covar=False)
    same(result, study.expected(study.y > 0, ()))
    trait = result.record["traits"][0]
    assert (trait["family"], trait["case_value"], trait["cases"]) == (
        "binomial",
        str(case).lower(),
        (study.y > 0).sum(),
    )


def test_zero_one_two_is_read_as_plink_does(study):
    result = study.run(study.with_trait(study.site), covar=False)
    assert "--family gaussian" in result.warnings[0]
    same(result, study.expected(np.where(study.site == 0, np.nan, study.site - 1), ()))
    same(study.run(study.with_trait(study.site), covar=False, family="gaussian"), study.expected(study.site + 10, ()))


@pytest.mark.parametrize("marks", [",.", ".,", " ,"])
def test_thousands_marks_beside_decimal_ones(study, marks):
    values = [f"{1500 + 900 * y:,.2f}".translate(str.maketrans(",.", marks)) for y in study.y]
    text = "FID\tIID\ty\n" + "".join(f"f{i}\ts{i}\t{value}\n" for i, value in enumerate(values))
    same(study.run(text, covar=False), study.expected((1500 + 900 * study.y).round(2), ()))


def test_categorical_codes(study):
    text = study.text.replace(" a\n", " 5\n").replace(" b\n", " 1\n").replace(" c\n", " 2\n")
    same(study.run(text, categorical="site"), study.expected())
    same(study.run(text), study.expected(covariates=(study.age, np.array([5, 1, 2])[study.site])))


def test_constant_and_collinear_covariates_are_dropped_by_name(study):
    lines = study.text.splitlines()
    extra = ["one months", *(f"1 {12 * age}" for age in study.age)]
    result = study.run("\n".join(map(" ".join, zip(lines, extra, strict=True))))
    same(result, study.expected())
    assert "one is constant" in result.warnings[0] and "months is collinear" in result.warnings[1]


def test_ranges_and_hyphens(study):
    same(study.run(covar_name="age-site"), study.expected())
    text = "\n".join(line + (" age-site" if k == 0 else f" {k % 7}") for k, line in enumerate(study.text.splitlines()))
    assert study.run(text, covar_name="age-site").record["traits"][0]["covariates"] == ["age-site"]


REFUSED = [
    (lambda t: t.replace(" s", " x").replace("xite", "site"), {}, "no sample ID matches.*f0 x0.*f0 s0"),
    (lambda t: re.sub(r"(?m)^\S+ \S+ ", "", t), {}, "no ID columns"),
    (lambda t: re.sub(r"(?m)^\S+ \S+ | \w$", "", body(t)), {}, "no ID columns"),
    (lambda t: t + "f3 s3 1 2 a\n", {}, "line 62: sample 'f3 s3' is also on line 5"),
    (lambda t: re.sub(r"s2 \S+", "s2 refused", t), {}, "line 4: in column y, 'refused'"),
    (lambda t: re.sub(r"(s2 \S+) \S+", r"\1 inf", t), {}, "line 4: in column age, 'inf'"),
    (lambda t: re.sub(r"(s2 \S+) \S+", r"\1 old", t), {}, "line 4: in column age, 'old'"),
    (lambda t: re.sub(r"(s2 \S+) \S+", r"\1 1,234", t), {}, "line 4.*decimals or thousands"),
    (lambda t: re.sub(r"(?m)(\d) [abc]$", r"\1kg a", t), {}, "categories.*the limit"),
    (lambda t: re.sub(r"s2 \S+", "s2", t), {}, "line 4: 4 column.*, but the header has 5"),
    (lambda t: t.replace(" a\n", " A.\n", 1), {}, "'A.' and 'a'.*--categorical site"),
    (lambda t: re.sub(r"(s\d+) \S+", r"\1 NA", t), {}, "table: column y has no value"),
    (lambda t: t.replace("age", "y"), {}, "names 'y' twice"),
    (lambda t: t, {"pheno_name": None}, "--pheno-name.*y, age, site"),
    (lambda t: t, {"pheno_name": "z"}, "'z'.*y, age, site"),
    (lambda t: t, {"covar_name": "y"}, "explain it completely"),
    (lambda t: t, {"family": "binomial"}, "needs 0/1 or 1/2"),
    (lambda t: t, {"family": "poisson"}, "no count"),
    (lambda t: re.sub(r"(s\d+) \S+", r"\1 3.5", t), {}, "y is constant"),
    (lambda t: re.sub(r"(s\d+) \S+", r"\1 1", t), {}, "no cases"),
    (
        lambda t: re.sub(r"(s\d+) \S+ (\S+) (.)", lambda m: f"{m[1]} {int(float(m[2]) > 40)} {m[2]} a", t),
        {},
        "separation",
    ),
    (lambda t: "\n".join(t.split("\n")[:5]), {"covar_name": "age"}, "Fewer samples than parameters"),
    (lambda t: gzip.compress(t.encode())[:-9], {}, "cut short"),
]


@pytest.mark.parametrize(("change", "options", "message"), REFUSED, ids=[row[2] for row in REFUSED])
def test_refusals(study, change, options, message):
    with pytest.raises(AlphalocError, match=message):
        study.run(change(study.text), **options)


def test_no_trait_in_the_fam(study):
    with pytest.raises(AlphalocError, match=r"--pheno.*threshold"):
        alphaloc.run(study.prefix)


def test_an_iid_that_is_not_unique_is_refused(study):
    fam = study.prefix.with_suffix(".fam")
    fam.write_text(fam.read_text().replace("f1 s1 ", "f1 s0 "))
    with pytest.raises(AlphalocError, match="'s0' is not unique"):
        study.run(re.sub(r"(?m)^\S+ ", "", study.text))
