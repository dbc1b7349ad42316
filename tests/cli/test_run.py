import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import COVAR, HEIGHT, PHENO, STUDY, autoregressive, table

import alphaloc
from alphaloc.numeric.parallel import usable_cores

TABLES = ("summary", "assoc", "chromosomes")
SUMMARY = "trait method selected alpha alpha_loc alpha_loc_se z_critical m m_eff ratio_to_bonferroni n_significant"
ASSOC = (
    "chromosome base_pair_location effect_allele other_allele beta standard_error effect_allele_frequency"
    " p_value rsid n trait model score_z neg_log_10_p_value p_adjusted significant note p_nominal"
)


def test_files_follow_the_contract(cli):
    done = cli("run", *HEIGHT, "--out", "new folder/o")
    summary, assoc, chromosomes = (table("new folder/o", name) for name in TABLES)
    assert summary.columns == SUMMARY.split() and assoc.columns == ASSOC.split()
    assert summary["method"].to_list() == ["bonferroni", "sidak", "order2", "full", "attained"]
    assert summary["selected"].to_list() == [0, 0, 0, 0, 1]
    assert summary["alpha_loc"][:2].to_list() == pytest.approx([0.05 / 900, 1 - 0.95 ** (1 / 900)], rel=1e-6)
    assert chromosomes["m_eff"].sum() == pytest.approx(summary["m_eff"][4], rel=1e-5)
    assert 1 - (1 - chromosomes["fwer"]).product() == pytest.approx(0.05, rel=1e-5)
    assert {"snp121", "snp456", "snp782"} <= set(assoc.filter(significant=1)["rsid"])
    last = f"p ≤ {summary['alpha_loc'][4]:.4g} is significant: {assoc['significant'].sum()} of 900 markers are."
    assert done.out.rstrip().endswith(last) and done.err == ""
    assert "Samples: 403 read, 6 dropped (6 missing trait), 397 analysed." in done.out


@pytest.mark.parametrize(
    "command",
    [
        ["run"],
        ["run", "--order", 30],
        ["permute", "--resamples", 1000, "--step-down"],
        ["sets", "--per-marker", "--chr", 1, "--model", "additive,dominant"],
    ],
)
def test_threads_change_no_byte(cli, command):
    for threads in (1, 3):
        cli(*command, *HEIGHT, "--threads", threads, "--out", threads)
    assert Path("1.json").read_bytes() == Path("3.json").read_bytes()  # it holds the tables' checksums
    cli(*command, *HEIGHT, "--seed", 2, "--out", 2)
    assert Path("1.summary.tsv").read_bytes() != Path("2.summary.tsv").read_bytes()


def test_the_record_replays_the_run(cli):
    cli("run", *HEIGHT, "--maf", 0.1, "--seed", 5, "--order", 9, "--out", "a")
    options = alphaloc.Options(**json.loads(Path("a.json").read_text())["options"])
    alphaloc.run(STUDY, PHENO, COVAR, options=options).write("b")
    assert Path("a.json").read_bytes() == Path("b.json").read_bytes()


@pytest.mark.parametrize("covar", [[], ["--covar", COVAR]])
def test_each_of_many_traits_gives_its_own_run(cli, covar):
    common = ["run", "--bfile", STUDY, "--pheno", PHENO, *covar]
    cli(*common, "--pheno-name", "all", "--out", "all")
    for trait in ("height", "weight", "disease", "visits"):
        cli(*common, "--pheno-name", trait, "--out", trait)
        for name in TABLES:
            assert table("all", name).filter(trait=trait).rows() == table(trait, name).rows()


def test_threshold_and_demo(cli):
    np.savetxt("r.txt", autoregressive(100, 0.9))
    assert (
        "p ≤ 0.0009403 is significant among 100 tests"
        in cli("threshold", "--corr", "r.txt", "--order", 3, "--out", "m").out
    )
    cli("threshold", "--bfile", STUDY, "--out", "t")
    assert table("t", "summary")["m"][0] == 900 and table("t", "assoc")["p_value"].null_count() == 900
    assert cli("demo", "--quiet").out == ""
    assert table("alphaloc-demo", "assoc").filter(significant=1)["rsid"].to_list() == ["snp421", "snp1501", "snp2611"]


@pytest.mark.parametrize(
    "bad",
    [
        ["--alpha", 1], ["--alpha", "nan"], ["--order", 0], ["--order", "2.5"], ["--maf", 0.6], ["--threads", 0],
        ["--model", "codominant"], ["--model", "genotypic", "--order", "full"], ["--chr", 9], ["--also", "tukey"],
        ["--order", 2, "--method", "hunter-worsley"], ["--seed", -1], ["--nonsense"],
    ],
)  # fmt: skip
def test_bad_usage_exits_with_2(cli, bad):
    assert cli("run", *HEIGHT, "--out", "o", *bad, code=2).err
    assert not list(Path().iterdir())


def test_outputs_are_checked_before_the_work(cli):
    Path("o.assoc.tsv").write_bytes(PHENO.read_bytes())
    assert "overwrite" in cli("run", "--bfile", "absent", "--pheno", "o.assoc.tsv", "--out", "o", code=1).err
    assert "cannot write" in cli("run", "--bfile", "absent", "--out", "o.assoc.tsv/x", code=1).err
    assert Path("o.assoc.tsv").read_bytes() == PHENO.read_bytes()


def test_markup_stays_text(cli):
    name = "[bold]<i>$x_[/]\x1b[2J"
    Path("p").write_text(PHENO.read_text().replace("height", name))
    done = cli("run", "--bfile", STUDY, "--pheno", "p", "--pheno-name", name, "--out", "[red]o", "--report")
    assert "Trait [bold]<i>$x_[/]\\x1b[2J:" in done.out and "[red]o.json" in done.out
    page = Path("[red]o.report.html").read_text()
    assert "&lt;i&gt;" in page and "<i>" not in page
    assert "[/x].bed" in cli("run", "--bfile", "[/x]", "--out", "o", code=1).err


def test_progress_is_drawn_on_a_terminal(tmp_path):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "alphaloc", "demo", "--out", tmp_path / "o"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm", "TTY_INTERACTIVE": "1"}
    ):
        os.close(terminal)
        shown = b""
        while b"Scanning" not in shown:
            shown += os.read(reader, 4096)  # raises if the run ends first
    os.close(reader)
    assert "━".encode() in shown


def test_help_imports_no_numeric_library():
    code = "import sys, alphaloc.cli.main as m; m.execute(['run', '--help']); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_usable_cores_obey_quotas_and_schedulers(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "environ", {})
    (tmp_path / "job/step").mkdir(parents=True)
    for name, text in {
        "self": "0::/job/step\n",
        "job/step/cpu.max": "max 100000\n",
        "job/cpu.max": "550000 100000\n",
    }.items():
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path, tmp_path / "none") == 64
    assert usable_cores(tmp_path, tmp_path / "self") == 6
    os.environ["SLURM_CPUS_PER_TASK"] = "4"
    assert usable_cores(tmp_path, tmp_path / "self") == 4


def test_the_public_api_is_what_was_promised():
    assert alphaloc.__all__ == [
        "AlphalocError",
        "Options",
        "Result",
        "__version__",
        "adjust",
        "cis",
        "permute",
        "run",
        "threshold",
    ]
    assert isinstance(alphaloc.threshold(corr=[[1.0]]), alphaloc.Result)
    with pytest.raises(alphaloc.AlphalocError, match="0, 1, 2 and NaN"):
        alphaloc.run([[2.5, 1]], [1.0])
