"""Kinship matrices, tables, results and lists of genes, as other tools write them."""

from pathlib import Path

import numpy as np
import pytest
from support import calls_as_text, genotypes, table, write_fileset, write_vcf

from alphaloc import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.io.kinship_files import read_kinship

N = 12
ORDER = np.random.default_rng(1).permutation(N)
MATRIX = np.cov(np.random.default_rng(2).normal(size=(N, 50))).round(5)


def write(path, *rows):
    Path(path).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))


def layouts(ids):
    rows, pairs = MATRIX.tolist(), [(i, j) for i in range(N) for j in range(i + 1)]
    named = [[name, *row] for name, row in zip(ids, rows, strict=True)]
    return {
        "k.king": rows,
        "k.mibs": rows,
        "tassel.txt": [["##Matrix_Type=Centered_IBS"], [N], *named],
        "header.txt": [ids, *rows],
        "two.txt": [["0", *row] for row in named],
        "rvtests.txt": [["FID", "IID", *ids], *([row[0], *row] for row in named)],
        "turned.txt": [["taxa", *ids[::-1]], *([row[0], *row[:0:-1]] for row in named)],
        "pairs.txt": [["ID1", "ID2", "K"], *([ids[i], ids[j], MATRIX[i, j]] for i, j in pairs)],
        "k.mtx": [["%%MatrixMarket matrix coordinate real symmetric"], [N, N, len(pairs)]]
        + [[i + 1, j + 1, MATRIX[i, j]] for i, j in pairs],
    }


@pytest.mark.parametrize("ids", [[f"s{i}" for i in ORDER], [str(100 + i) for i in ORDER]], ids=["words", "numbers"])
@pytest.mark.parametrize("name", layouts([""] * N))
def test_a_kinship_matrix_keeps_its_ids(cli, name, ids):
    write(name, *layouts(ids)[name])
    if name.startswith("k."):
        write(name + (".sampleIDs.txt" if name == "k.mtx" else ".id"), *([each] for each in ids))
    stored = read_kinship(Path(name), set(ids), 100, Monitor())
    matrix = stored.among(np.arange(N))
    assert stored.samples.iids == ids
    np.testing.assert_allclose(matrix.toarray() if stored.sparse else matrix, MATRIX, atol=1e-6)


def test_pairs_that_are_absent_or_of_another_kind_are_refused(cli):
    ids = [f"s{i}" for i in range(N)]
    pairs = layouts(ids)["pairs.txt"]
    write("few.txt", *pairs[:5], *pairs[6:])
    write("k.grm", *([i + 1, i + 1, 500, 1.0] for i in range(N)))
    write("k.grm.id", *([each, each] for each in ids))
    write("k.kin0", *([a, a, b, b, 500, value] for a, b, value in pairs))
    for name in ("few.txt", "k.grm", "k.kin0"):
        with pytest.raises(AlphalocError, match=r"a list of .*pairs"):
            read_kinship(Path(name), set(ids), 100, Monitor())


@pytest.fixture
def study(cli, rng):
    calls, y, age = genotypes(rng, 60, 40), rng.normal(size=60).round(3), rng.integers(1, 4, 60)
    write_fileset("g", calls, ["1"] * 10 + ["PAR1"] * 10 + ["X"] * 10 + ["XY"] * 10, y)
    return calls, y, age


def test_ids_in_a_later_column_and_a_sample_files_types(cli, study):
    _, y, site = study
    write("c.txt", ["IID", "site"], *([f"s{i}", f"site{site[i]}"] for i in range(60)))
    cli("run", "--bfile", "g", "--covar", "c.txt", "--out", "clean")
    write("y.txt", ["Accession", "Land", "Chip", "y"], *([f"a{i}", "Peru", f"s{i}", y[i]] for i in range(60)))
    lines = ([f"f{i}", f"s{i}", 0, site[i]] for i in range(60))
    write("g.sample", ["ID_1", "ID_2", "missing", "site"], [0, 0, 0, "D"], *lines)
    cli("run", "--bfile", "g", "--pheno", "y.txt", "--pheno-name", "y", "--covar", "g.sample", "--out", "o")
    assert table("o", "assoc")["p_value"].equals(table("clean", "assoc")["p_value"])


def test_other_mixed_models_draw_the_warning_about_raw_ld(cli, study, rng):
    rows = [[f"m{j}", 100 * (j + 1), 0.5, p] for j, p in enumerate(rng.random(40))]
    write("fast.txt", ["SNP", "ChrPos", "SnpWeight", "PValue"], *rows)
    write("genesis.txt", ["variant.id", "pos", "Est", "Score.pval"], *rows)
    write("emmax.ps", *rows)
    for name in ("fast.txt", "genesis.txt", "emmax.ps"):
        assert "--kinship" in cli("adjust", name, "--bfile", "g", "--out", "o").err
        assert table("o", "summary")["m"][0] == 40
    write("bare.txt", *rows)
    assert "no header" in cli("adjust", "bare.txt", "--bfile", "g", "--p-column", rows[0][3], "--out", "o", code=1).err


def test_a_row_for_each_alt_finds_its_marker(cli, study, rng):
    cells = calls_as_text(study[0])
    write_vcf("v.vcf", np.where(rng.random(cells.shape) < 0.2, "0/2", cells), alt="A,T")
    rows = ([1, 100 * (j + 1), f"m{j}", "G", "A,T", allele, rng.random()] for j in range(40) for allele in "AT")
    write("r.txt", ["#CHROM", "POS", "ID", "REF", "ALT", "A1", "P"], *rows)
    assert "independent" not in cli("adjust", "r.txt", "--vcf", "v.vcf", "--out", "o").err


def test_lists_of_genes(cli, study):
    def tests(name):
        cli("sets", "--bfile", "g", "--sets", name, "--out", "o")
        return table("o", "sets")["n_tests"].to_list()

    region = ["NC_000001.11", ".", "region", 1, 9000, ".", "+", ".", "ID=r;chromosome=1"]
    gene = ["NC_000001.11", ".", "gene", 150, 650, ".", "+", ".", "Name=g"]
    write("ncbi.gff", region, gene)
    write("mart.txt", ["Gene name", "Gene start (bp)", "Gene end (bp)", "Chromosome/scaffold name"], ["g", 150, 650, 1])
    write("x.bed", ["chrX", 0, 9000, "on X"])
    assert (tests("ncbi.gff"), tests("mart.txt"), tests("x.bed")) == ([5], [5], [30])
    write("bare.gff", gene)
    write("refflat.txt", ["g", "NM_1", "chr1", "+", 150, 650])
    for name, cause in (("bare.gff", "NC_000001.11"), ("refflat.txt", "BED, GFF3, GTF")):
        assert cause in cli("sets", "--bfile", "g", "--sets", name, "--out", "o", code=1).err


def test_the_export_follows_the_catalogs_standard(cli, study):
    cli("run", "--bfile", "g", "--out", "o")
    assert "lacks an autosome" in cli("export", "o", "--out", "e.x.tsv").err
    assert table("e", "x")["variant_id"].to_list() == [f"{1 if j < 10 else 23}_{100 * (j + 1)}_G_A" for j in range(40)]
    assert Path("e.x.tsv-meta.yaml").read_text().split("modified: ")[1][0].isdecimal()
