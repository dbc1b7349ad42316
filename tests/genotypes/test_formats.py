"""Each format gives back the values that were written. Other libraries write the binary ones."""

import bz2
import gzip
import io
import lzma
import resource
import sys
import zlib
from itertools import combinations_with_replacement
from pathlib import Path

import bgen
import cyvcf2
import numpy as np
import pgenlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import calls_as_text, genotypes, table, write_fileset, write_vcf

import alphaloc
from alphaloc import AlphalocError, Options
from alphaloc.base.monitor import Monitor
from alphaloc.genotypes.operands import everyone
from alphaloc.genotypes.sources import vcf_records
from alphaloc.genotypes.sources.fileset import FilesetName, open_fileset
from alphaloc.io.compression import zstd

N, M = 70, 30
IDS = [f"s{i}" for i in range(N)]


def opened(path, **options):
    return open_fileset(FilesetName.guessed(str(path)), Options(**options), Monitor())


def block(path, **options):
    fileset = opened(path, **options)
    return fileset.genotypes.read(np.arange(len(fileset.markers)))


def converted(path, suffix):
    source, target = cyvcf2.VCF(str(path)), path.with_suffix(suffix)
    writer = cyvcf2.Writer(str(target), source, mode={".bcf": "wb", ".vcf.gz": "wz"}[suffix])
    for record in source:
        writer.write_record(record)
    writer.close()
    return target


def write_pgen(prefix, values, alt="A"):
    exact = np.all(np.isnan(values) | (values % 1 == 0))
    with pgenlib.PgenWriter(f"{prefix}.pgen".encode(), *values.shape, False, dosage_present=not exact) as writer:
        rows = np.ascontiguousarray(np.nan_to_num(values.T, nan=-9))
        writer.append_biallelic_batch(rows.astype(np.int8)) if exact else writer.append_dosages_batch(rows)
    lines = "".join(f"1\t{100 * (j + 1)}\tm{j}\tG\t{alt}\tA=1;B=2\n" for j in range(values.shape[1]))
    Path(f"{prefix}.pvar.zst").write_bytes(zstd().compress(f"##x\n#CHROM\tPOS\tID\tREF\tALT\tINFO\n{lines}".encode()))
    Path(f"{prefix}.psam").write_text(
        "#IID\tSEX\theight\n" + "".join(f"s{i}\t1\t{i % 7}.5\n" for i in range(len(values)))
    )
    return Path(f"{prefix}.pgen")


def write_bgen(path, probabilities, alleles=("G", "A"), ids=IDS, compression="zlib", **how):
    with bgen.BgenWriter(path, probabilities.shape[1], samples=ids, compression=compression) as writer:
        for j, own in enumerate(probabilities):
            writer.add_variant(f"v{j}", f"m{j}", "1", 100 * (j + 1), list(alleles), own, **how)
    return path


@pytest.fixture
def calls(rng):
    return genotypes(rng, N, M, missing=0.05)


@pytest.fixture
def chances(rng):
    """float[marker, sample, 3], with one sample missing."""
    values = rng.dirichlet([0.3, 0.3, 0.3], (M, N))
    values[:, 3] = np.nan
    return values


def every_file(folder, calls):
    text = write_vcf(folder / "x.vcf", calls_as_text(calls))
    certain = np.where(np.isnan(calls.T)[..., None], np.nan, calls.T[..., None] == np.arange(3))
    binary = [write_pgen(folder / "x", calls), write_bgen(folder / "x.bgen", certain)]
    return [text, converted(text, ".vcf.gz"), converted(text, ".bcf"), *binary]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_hard_calls_give_the_result_of_a_bed(tmp_path, calls, rng, monkeypatch, family):
    monkeypatch.setattr(vcf_records, "_BATCH_BYTES", 1000)
    y, age = rng.exponential(size=N), rng.normal(size=N)
    y, options = y > 1 if family == "binomial" else y, Options(model="additive,dominant", min_carriers=0)
    expected = alphaloc.run(write_fileset(tmp_path / "bed", calls), y, age, options=options)
    for path in every_file(tmp_path, calls):
        found = alphaloc.run(path, y, age, options=options)
        assert found.assoc.select("rsid", "effect_allele", "n").equals(
            expected.assoc.select("rsid", "effect_allele", "n")
        )
        np.testing.assert_allclose(found.assoc["p_value"], expected.assoc["p_value"], rtol=1e-4, err_msg=path.name)
        assert found.alpha_loc == pytest.approx(expected.alpha_loc, rel=0.03)
        assert ("info" in found.assoc.columns) == (path.suffix == ".bgen")


@pytest.mark.parametrize("suffix", [".vcf", ".bcf"])
@pytest.mark.parametrize(
    ("fields", "alt", "cells", "expected"),
    [
        ("GT", "A", ["0", "1", ".", "0/1", "./1", "1|."], [[0, 2, np.nan, 1, np.nan, np.nan]]),
        ("GT", "A,T", ["0/1", "2/2", "1|2"], [[1, 0, 1], [0, 2, 1]]),
        ("GT", "A", ["0/0/0/1", "1/1/1/1", "0/1/1/1", "./././."], [[1, 4, 3, np.nan]]),
        ("GT", "A", ["0/0/0/0/0/1", "1/1/1/1/1/1"], [[1, 6]]),
        ("GT:DP:DS", "A", ["0/1:7:0.75", "1/1:7:.", "1/1", "./.:.:1e-1", "1:7:0.9"], [[0.75, 2, 2, 0.1, 1.8]]),
        ("GT:DS", "A", ["1:1.9", "0:0.5"], [[1.9, 0.5]]),
        ("GT:GP:DS", "A", ["0/1:0.1,0.8,0.1:1.25", "0/1:0.1,0.6,0.3:.", "1:0.25,0.75:."], [[1.25, 1.2, 1.5]]),
        ("GP", "A", ["0,0,0", "0.5,0.5,0", "100,0,100"], [[np.nan, 0.5, 1]]),
        ("DS", "A,T", ["0.5,1.25", ".,.", "0,2"], [[0.5, np.nan, 0], [1.25, np.nan, 2]]),
        ("GP", "A,T", ["0,0.1,0.2,0.3,0.4,0"], [[0.9], [0.7]]),
        ("GT", "A", ["1/1", "1/1/1/1", "0/1", "1"], [[4, 4, 2, 4]]),
        ("GP", "A", ["0,0,0,1,0", "0,0.5,0.5,0,0"], [[3, 1.5]]),
        ("DS:GP", "A", ["3.1:0,0,0,0.9,0.1", "0.5:0.5,0.5"], [[3.1, 2]]),
        ("GT:HDS", "A", ["0|1:0.25,0.5", "1:0.75", "1:0.75,.", "0|1:."], [[0.75, 1.5, 1.5, 1]]),
        ("HDS", "A", ["0.25,0.5", "0.75"], [[0.75, 1.5]]),
        ("GT:DS", "A", [".:0.6", "./.:0.6", "0/1:1"], [[1.2, 0.6, 1]]),
        ("GT:DS", "A", [".:0.6", "0/1:1"], [[0.6, 1]]),
        ("GT:GP", "A,T", ["0/0:0,1,0,.,.,.", "0/2:0.2,.,.,.,.,."], [[1, 0], [0, 1]]),
        ("GT:DS", "A,T", ["0/2:0.25,.", "1/1:.,0.125"], [[0.25, 2], [1, 0.125]]),
        ("DS", "A", ["nan", "-nan", "NaN", "1"], [[np.nan, np.nan, np.nan, 1]]),
        ("GT:GP", ".", ["0/0:1", "./.:."], [[0, np.nan]]),
        ("GT:DP", "A", ["0/0:0", "0/0:10", "0/1:.", "1/1:300"], [[np.nan, 0, 1, 2]]),
    ],
)
def test_what_a_record_counts(tmp_path, suffix, fields, alt, cells, expected):
    path = write_vcf(tmp_path / "x.vcf", [cells], fields, alt)
    np.testing.assert_allclose(
        block(path if suffix == ".vcf" else converted(path, suffix)).dosages(), expected, atol=1e-4
    )


@pytest.mark.parametrize(
    ("fields", "cells", "cause"),
    [
        ("GT", ["0/1"], "one column for each sample"),
        ("GT", ["0/1", "0/1", "0/1"], "one column for each sample"),
        ("GT", ["0/2", "0/1"], "ALT does not list"),
        ("GT", ["A/G", "0/1"], "cannot be read"),
        ("DS", ["0.5x", "1"], "cannot be read"),
        ("GT:DS", ["1/1:2.5", "0/1:1"], "above the ploidy"),
        ("DS", ["2.5", "1"], "Polyploid dosages need their GT"),
        ("GT:GP", ["0/0:0,-5,-10", "0/1:0,1,0"], "negative"),
        ("GT:GP", ["0/0:1,0,0,0", "0/1:0,1,0"], "wrong number of values"),
        ("DS", ["0,5", "1"], "wrong number of values"),
    ],
)
def test_bad_records_are_named(tmp_path, fields, cells, cause):
    path = write_vcf(tmp_path / "x.vcf", [["0/0", "0/1"]])
    path.write_text(path.read_text() + "\t".join(["1", "7", ".", "G", "A", ".", ".", ".", fields, *cells]) + "\n")
    with pytest.raises(AlphalocError, match=f"x.vcf, line 11: .*{cause}"):
        opened(path)


@pytest.mark.parametrize(
    ("bits", "compression"), [(1, None), (3, "zlib"), (8, "zstd"), (13, None), (16, "zlib"), (32, "zlib")]
)
def test_bgen_at_any_depth(tmp_path, chances, bits, compression):
    path = write_bgen(tmp_path / "x.bgen", chances, compression=compression, bit_depth=bits)
    with bgen.BgenReader(path) as reader:
        stored = np.array([variant.probabilities for variant in reader])
    for options in ({}, {"model": "dominant"}):
        np.testing.assert_allclose(block(path, **options).dosages(), stored @ [0, 1, 2], atol=1e-4)
    np.testing.assert_allclose(
        block(path, model="dominant").counts(everyone(N)).by_copies, np.nansum(stored, axis=1), atol=0.01
    )


def test_phased_haploid_and_many_allele_bgen(tmp_path, rng):
    strands = rng.dirichlet([1, 1], (2, N, 2))
    path = write_bgen(tmp_path / "phased.bgen", strands.reshape(2, N, 4), phased=True, bit_depth=16)
    np.testing.assert_allclose(block(path).dosages(), strands[..., 1].sum(axis=2), atol=2e-4)
    male = np.arange(N) < 30
    mixed = np.where(male[:, None], [0.25, 0.75, np.nan], [0.2, 0.3, 0.5])[None]
    path = write_bgen(tmp_path / "x.bgen", mixed, ploidy=(2 - male).astype(np.uint8), bit_depth=16)
    np.testing.assert_allclose(block(path).dosages()[0], np.where(male, 1.5, 1.3), atol=2e-4)
    three = rng.dirichlet(np.ones(6), (1, N))
    order = sorted(combinations_with_replacement(range(3), 2), key=lambda pair: pair[::-1])
    path = write_bgen(tmp_path / "three.bgen", three, ("G", "A", "T"), bit_depth=16)
    expected = [three[0] @ [pair.count(allele) for pair in order] for allele in (1, 2)]
    np.testing.assert_allclose(block(path).dosages(), expected, atol=3e-4)
    assert opened(path).markers.select("effect_allele", "other_allele").rows() == [("A", "G,T"), ("T", "G,A")]


def test_a_bgens_samples(cli, chances):
    def sample_file(ids):
        Path("x.sample").write_text(
            "ID_1 ID_2 missing sex y\n0 0 0 D P\n" + "".join(f"{i} {i} 0 1 {k % 9}.5\n" for k, i in enumerate(ids))
        )
        return ["run", "--bgen", "x.bgen", "--sample", "x.sample", "--out", "o"]

    write_bgen(Path("x.bgen"), chances)
    assert "Trait y" in cli(*sample_file(IDS)).out
    assert "another order" in cli(*sample_file(IDS[::-1]), code=1).err
    assert "69 samples" in cli(*sample_file(IDS[1:]), code=1).err
    write_bgen(Path("bare.bgen"), chances, ids=[])
    assert "--sample" in cli("threshold", "--bgen", "bare.bgen", "--out", "o", code=1).err


def test_pgen_dosages_traits_and_alleles(cli, chances, rng):
    values = (chances @ [0, 1, 2]).T
    np.testing.assert_allclose(block(write_pgen("x", values)).dosages(), values.T, atol=1e-4)
    assert "Trait height" in cli("run", "--pfile", "x", "--out", "o").out
    assert "probabilities" in cli("run", "--pfile", "x", "--model", "dominant", "--out", "o", code=1).err
    Path("x.psam").write_text(Path("x.psam").read_text() + "extra\t1\t2.5\n")
    assert "the .psam has 71" in cli("run", "--pfile", "x", "--out", "o", code=1).err
    alleles = rng.integers(3, size=(M, 2 * N), dtype=np.int32)
    write_pgen("three", values, "A,T")
    with pgenlib.PgenWriter(b"three.pgen", N, M, False, allele_ct_limit=3) as writer:
        for own in alleles:
            writer.append_alleles(own, False, 3)
    expected = np.stack([(alleles.reshape(M, N, 2) == k).sum(axis=2) for k in (1, 2)], axis=1).reshape(-1, N)
    np.testing.assert_array_equal(block("three.pgen").dosages(), expected)


def test_a_cut_file_is_never_a_shorter_study(tmp_path, calls):
    for path in every_file(tmp_path, calls):
        whole = path.read_bytes()
        for end in (len(whole) // 2, len(whole) - 28, len(whole) - 3, 5):
            path.write_bytes(whole[:end])
            with pytest.raises(AlphalocError, match=path.name):
                block(path)


@given(st.integers(0, 10**6))
def test_damage_gives_a_message_or_a_study(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    text, _, binary, _, probabilities = every_file(tmp_path_factory.mktemp("damage"), genotypes(rng, N, 3))
    for path in (text, binary, probabilities):
        data = bytearray(gzip.decompress(path.read_bytes()) if path == binary else path.read_bytes())
        for at in rng.integers(len(data), size=3):
            data[at] = rng.integers(256)
        path.write_bytes(data)
        try:
            values = block(path).dosages()
        except AlphalocError as error:
            assert path.name in str(error)
        else:
            assert not np.any(values < 0) and values.shape[0] >= 2


@pytest.mark.parametrize("option", ["--vcf", "--pfile"])
def test_a_file_for_each_chromosome_and_its_parts(cli, calls, chances, option):
    values = np.nan_to_num(chances @ [0, 1, 2], nan=1).round(3)
    write_vcf("c1.vcf", calls_as_text(calls))
    write_vcf("c2.vcf", values.astype(str), "DS", chromosome="2")
    write_pgen("c1", calls)
    write_pgen("c2", values.T)
    Path("c2.pvar").write_text("".join(f"2 n{j} 0 {j + 1} A G\n" for j in range(M)))
    Path("y").write_text("".join(f"s{i} {i % 11}.5\n" for i in range(N)))
    command = ["run", option, "c{chr}.vcf" if option == "--vcf" else "c{chr}", "--pheno", "y", "--kinship", "auto"]
    cli(*command, "--out", "whole")
    for chromosome in "12":
        cli(*command, "--chr", chromosome, "--out", chromosome)
    cli("combine", "1", "2", "--out", "merged")
    assert Path("merged.assoc.tsv").read_bytes() == Path("whole.assoc.tsv").read_bytes()
    assert table("whole", "assoc")["info"].null_count() == 0


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd().compress])
def test_text_in_any_compression(tmp_path, calls, pack):
    path = write_vcf(tmp_path / "x.vcf", calls_as_text(calls))
    packed = pack(path.read_bytes().replace(b"\n", b"\r\n"))
    path.write_bytes(packed)
    np.testing.assert_array_equal(block(path).dosages(), calls.T)
    path.write_bytes(packed[:-9])
    with pytest.raises(AlphalocError, match="cut short"):
        opened(path)


def test_an_absent_library_names_its_extra(tmp_path, calls, monkeypatch):
    path = write_pgen(tmp_path / "x", calls)
    monkeypatch.setitem(sys.modules, "pgenlib", None)
    with pytest.raises(AlphalocError, match=r"\[pgen\]"):
        opened(path)


def test_other_codings_use_the_probabilities(tmp_path, chances, rng):
    chances, y = np.delete(chances, 3, axis=1).round(4), rng.normal(size=N - 1)
    cells = [[",".join(map(str, own)) for own in row] for row in chances]
    path = write_vcf(tmp_path / "x.vcf", cells, "GP")
    for model, values in (("dominant", [0, 1, 1]), ("recessive", [0, 0, 1])):
        found = alphaloc.run(path, y, options=Options(model=model)).assoc["score_z"]
        np.testing.assert_allclose(
            found, [np.corrcoef(x, y)[0, 1] * (N - 1) ** 0.5 for x in chances @ values], atol=2e-3
        )
    found = alphaloc.run(path, y, options=Options(model="genotypic", min_carriers=0)).assoc["p_value"]
    left = [np.linalg.lstsq(own, y, rcond=None)[1][0] / np.var(y) / (N - 1) for own in chances]
    np.testing.assert_allclose(found, np.array(left) ** ((N - 4) / 2), rtol=5e-3)
    with pytest.raises(AlphalocError, match="line 10: it holds dosages alone"):
        opened(write_vcf(path, [["0.5", "1"]], "DS"), model="recessive")


def test_a_phased_bgen_gives_the_chance_of_a_heterozygote(tmp_path, rng):
    first, second = rng.random((2, 1, N))
    haplotypes = np.stack([1 - first, first, 1 - second, second], axis=2)
    genotypes = block(write_bgen(tmp_path / "x.bgen", haplotypes, phased=True, bit_depth=16), model="dominant")
    heterozygous = first * (1 - second) + second * (1 - first)
    assert genotypes.counts(everyone(N)).by_copies[0, 1] == pytest.approx(heterozygous.sum(), abs=0.01)


@given(st.integers(0, 2**32 - 1), st.sampled_from([(2,), (1, 2), (2, 4), (1, 2, 3, 6)]), st.integers(2, 3))
def test_one_study_in_every_format_that_can_hold_it(tmp_path_factory, seed, ploidies, alleles):
    rng, folder, letters = np.random.default_rng(seed), tmp_path_factory.mktemp("x"), "GAT"[:alleles]
    ploidy, lost, m = np.resize(ploidies, N), rng.random((4, N)) < 0.1, 4
    calls = [
        [tuple(sorted(rng.choice(alleles, k, p=np.array([6, 3, 1])[:alleles] / (7 + alleles)))) for k in ploidy]
        for _ in range(m)
    ]
    shares = np.array([[[call.count(a) / len(call) for call in row] for a in range(1, alleles)] for row in calls])
    expected = np.where(lost[:, None], np.nan, shares * max(*ploidies, 2))

    def chances(call):
        order = sorted(combinations_with_replacement(range(alleles), len(call)), key=lambda each: each[::-1])
        return [1.0 * (each == call) for each in order]

    def cells(spell, missing):
        return [
            [missing if gone else spell(call) for call, gone in zip(*row, strict=True)]
            for row in zip(calls, lost, strict=True)
        ]

    alt = ",".join(letters[1:])
    files = [
        write_vcf(folder / "gt.vcf", cells(lambda call: "/".join(map(str, call)), "."), "GT", alt),
        write_vcf(folder / "gp.vcf", cells(lambda call: ",".join(map(str, chances(call))), "."), "GP", alt),
    ]
    files += [converted(path, ".bcf") for path in files]
    widest = len(chances((0,) * max(ploidies)))
    padded = cells(lambda call: chances(call) + [np.nan] * (widest - len(chances(call))), [np.nan] * widest)
    files.append(write_bgen(folder / "x.bgen", np.array(padded), letters, ploidy=ploidy.astype(np.uint8), bit_depth=16))
    if max(ploidies) == 2:
        pairs = cells(lambda call: (call * 2)[:2], (-9, -9))
        files.append(write_pgen(folder / "x", np.zeros((N, m)), alt))
        with pgenlib.PgenWriter(bytes(files[-1]), N, m, False, allele_ct_limit=alleles) as writer:
            for row in pairs:
                writer.append_alleles(np.array(row, np.int32).ravel(), False, alleles)
        spelt = cells(lambda call: "".join(letters[a] for a in (call * 2)[:2]), "NN")
        lines = [["rs", "alleles", "chrom", "pos", *"abcdefg", *IDS]]
        lines += [[f"m{j}", "/".join(letters), "1", str(j + 1), *"NNNNNNN", *row] for j, row in enumerate(spelt)]
        (folder / "x.hmp.txt").write_text("".join("\t".join(line) + "\n" for line in lines))
        files.append(folder / "x.hmp.txt")
    y = rng.normal(size=N)
    results = [alphaloc.run(path, y, options=Options(order=2)) for path in files]
    for path, result in zip(files, results, strict=True):
        np.testing.assert_allclose(block(path).dosages(), expected.reshape(-1, N), atol=2e-4, err_msg=path.name)
        np.testing.assert_allclose(result.assoc["p_value"], results[0].assoc["p_value"], rtol=1e-3)
        assert result.alpha_loc == pytest.approx(results[0].alpha_loc, rel=1e-4)


@pytest.mark.parametrize("ploidies", [(1, 2), (4,), (2, 4)])
def test_info_is_the_imputations_quality_at_any_ploidy(tmp_path, rng, ploidies):
    """Haplotypes drawn from Beta(0.45, 1.05) have an r² of 0.4."""
    strands = [[rng.beta(0.45, 1.05, k) for k in np.resize(ploidies, 400)] for _ in range(20)]
    cells = [[f"{'|'.join(f'{h:.0f}' for h in each)}:{each.sum():.3f}" for each in row] for row in strands]
    assert block(write_vcf(tmp_path / "x.vcf", cells, "GT:DS")).counts(everyone(400)).info.mean() == pytest.approx(
        0.4, abs=0.02
    )


def test_a_pgens_males_are_haploid_on_x(tmp_path, rng):
    path = write_pgen(tmp_path / "x", 2 * rng.beta(0.45, 1.05, (400, 20)))
    sites = tmp_path / "x.pvar.zst"
    sites.write_bytes(
        zstd().compress(b"# a note\n" + zstd().decompress(sites.read_bytes()).replace(b"\n1\t", b"\nX\t"))
    )
    (tmp_path / "x.psam").write_text("# a note\n" + (tmp_path / "x.psam").read_text())
    assert block(path).counts(everyone(400)).info.mean() == pytest.approx(0.4, abs=0.02)


def test_the_scale_of_haploid_dosages_is_the_files(tmp_path, monkeypatch):
    monkeypatch.setattr(vcf_records, "_BATCH_BYTES", 50)
    path = write_vcf(tmp_path / "x.vcf", [["0:0.5", "0:0.25"]] * 5 + [["1:1.75", "0:0"]], "GT:DS")
    np.testing.assert_allclose(block(path).dosages()[[0, 5]], [[0.5, 0.25], [1.75, 0]])


def test_a_record_without_calls_and_a_file_without_any(tmp_path):
    path = write_vcf(tmp_path / "x.vcf", [["3", "4"]], "DP")
    with pytest.raises(AlphalocError, match="none of GT, DS and GP"):
        opened(path)
    path.write_text(path.read_text() + "1\t700\t.\tG\tA\t.\t.\t.\tGT\t0/1\t1/1\n")
    np.testing.assert_array_equal(block(path).dosages(), [[np.nan, np.nan], [1, 2]])


def test_only_the_chromosomes_that_are_read_take_room(tmp_path, calls, monkeypatch):
    path = write_vcf(tmp_path / "x.vcf", calls_as_text(calls))
    path.write_text(path.read_text().replace("\n1\t3000\t", "\nX\t3000\t"))
    source = opened(path, chr="X").genotypes
    np.testing.assert_array_equal(source.read(np.array([M - 1])).dosages()[0], calls[:, -1])
    assert np.count_nonzero(source._place >= 0) == 1
    np.testing.assert_array_equal(source.read(np.arange(M)).dosages(), calls.T)
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    with pytest.raises(AlphalocError, match="absent: TMPDIR"):
        opened(path)


def test_a_full_disk_is_one_message(tmp_path, calls):
    path, limits = write_vcf(tmp_path / "x.vcf", calls_as_text(calls)), resource.getrlimit(resource.RLIMIT_FSIZE)
    opened(path)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(AlphalocError, match="no room"):
            opened(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_pgen_with_an_extension_holds_hard_calls(tmp_path, calls):
    path = write_pgen(tmp_path / "x", calls)
    data, extension = path.read_bytes(), b"\2\0\4mine"
    start = int.from_bytes(data[12:20], "little")
    index = (start + len(extension)).to_bytes(8, "little") + data[20:start]
    path.write_bytes(data[:2] + b"\x11" + data[3:12] + index + extension + data[start:])
    np.testing.assert_array_equal(block(path, model="dominant").dosages(), calls.T)


def test_a_bgen_record_is_unpacked_no_further_than_its_size(tmp_path, chances):
    source = opened(write_bgen(tmp_path / "x.bgen", chances)).genotypes
    bomb = (300).to_bytes(4, "little") + zlib.compress(bytes(10**7))
    source.places = np.array([[0, len(bomb)]])
    assert source._unpacked(io.BytesIO(bomb), 0) == b""


def test_bgens_without_chromosomes_and_with_fewer_samples_on_x(cli, chances):
    for label, samples in (("1", slice(None)), ("X", slice(2, None))):
        with bgen.BgenWriter(f"c{label}.bgen", len(IDS[samples]), samples=IDS[samples]) as writer:
            for j, values in enumerate(chances):
                writer.add_variant(f"v{j}", f"m{j}", "", j + 1, ["G", "A"], values[samples].copy())
    command = ["threshold", "--bgen", "c{chr}.bgen", "--out", "o"]
    assert "--keep" in cli(*command, code=1).err
    Path("keep").write_text("\n".join(IDS[2:]))
    cli(*command, "--keep", "keep")
    first, second = table("o", "assoc").partition_by("chromosome")
    assert second["chromosome"][0] == "X" and first.drop("chromosome").equals(second.drop("chromosome"))
    Path("y").write_text("IID y\nother 1.5\n")
    assert "--sample" in cli("run", "--bgen", "c1.bgen", "--pheno", "y", "--out", "o", code=1).err
    Path("c.sample").write_text("ID\n0 0\n" + "\n".join(IDS))
    assert "c.sample" in cli("run", "--bgen", "c1.bgen", "--sample", "c.sample", "--out", "o", code=1).err
