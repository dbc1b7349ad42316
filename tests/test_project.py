"""The docs' commands run, imports point one way, and stored results still open."""

import ast
import math
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import HEIGHT, ROOT, table

MATHS = ["fwer", "genotypes", "scores", "tails", "models", "scan", "resampling", "signals"]
LAYERS = [
    "base",
    "compiled",
    "numeric",
    "record",
    "io",
    *MATHS,
    "study",
    "results",
    "pipeline",
    "molecular",
    "jobs",
    "report",
    "api",
    "cli",
]
NUMBER = r"\d[\d,.]*(?:e-\d+)?"


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def numbers(texts):
    return [float(number.replace(",", "").rstrip(".")) for text in texts for number in re.findall(NUMBER, text)]


def test_the_readme_commands_print_what_it_shows(cli):
    Path("test_data").symlink_to(ROOT / "test_data")
    lines = "\n".join(code_blocks("README.md", "sh")).replace("\\\n", "").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line]
    printed = "".join(cli(*words[1:]).out for words in commands if words[0] == "alphaloc")
    (shown,) = code_blocks("README.md", "text")
    assert re.sub(NUMBER, "", shown).split() == re.sub(NUMBER, "", printed).split()
    # Sampled figures move with the processor's rounding, so they are held to the standard error shown.
    sampled = [line.split() for line in shown.splitlines() if re.search(r"\de-\d+ +\d\.\de-\d+", line)]
    spread = max(float(cells[2]) / float(cells[1]) for cells in sampled)
    markers = (*(cells[0] for cells in sampled), "At")
    for expected, found in zip(*(re.findall(r"(?m)^.*\S", text) for text in (shown, printed)), strict=True):
        if expected.strip().startswith(markers):
            error = r" \d\.\de-\d+ "  # itself an estimate, from 63 groups of draws
            assert numbers(re.findall(error, found)) == pytest.approx(numbers(re.findall(error, expected)), rel=0.5)
            expected, found = (re.sub(error, " ", line) for line in (expected, found))
            assert numbers([found]) == pytest.approx(numbers([expected]), rel=4 * 2**0.5 * spread)
        elif expected.endswith(" it"):  # A signal's adjusted p-value is sampled, and is shown to two digits.
            (*exact, adjusted), (*found_exact, found_adjusted) = numbers([expected]), numbers([found])
            last_digit = 10.0 ** (math.floor(math.log10(adjusted)) - 1)
            assert found_exact == pytest.approx(exact, rel=1e-3)
            assert found_adjusted == pytest.approx(adjusted, abs=last_digit + 4 * 2**0.5 * spread * adjusted)
        else:
            assert numbers([found]) == pytest.approx(numbers([expected]), rel=1e-3)
    for words in commands:
        if words[0] == "make":  # a dry run, since `make test` is this
            subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)


def test_the_python_example_runs(cli, capsys):
    exec(code_blocks("docs/commands.md", "python")[0], {})
    assert table("example", "summary")["m"][0] == 1000


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (page, anchor)


def imports():
    """Each module's dotted name within the package, and a module that it imports from."""
    source = ROOT / "src" / "alphaloc"
    for path in set(source.rglob("*.py")) - {source / "__init__.py", source / "__main__.py"}:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("alphaloc."):
                yield ".".join(path.relative_to(source).with_suffix("").parts), node.module.removeprefix("alphaloc.")


def test_imports_point_down():
    for own, other in imports():
        layer = own.split(".")[0]
        assert other.split(".")[0] not in LAYERS[LAYERS.index(layer) + 1 if layer in LAYERS else 0 :], own


def test_the_maths_knows_no_files_and_only_genotypes_knows_bits():
    for own, other in imports():
        if own.split(".")[0] in MATHS and not own.startswith("genotypes.sources"):
            assert not other.startswith(("io", "record", "genotypes.sources")), own
        assert own.startswith("genotypes") or not other.startswith("genotypes.packed"), own


def test_the_make_recipe(cli):
    cli("run", *HEIGHT, "--out", "whole")
    recipe = ["make", "-j", "2", "-f", ROOT / "scripts/cluster/Makefile", "OUT=made", "CHROMOSOMES=1 2 3"]
    recipe += [f"ARGS={shlex.join(map(str, HEIGHT))}", f"ALPHALOC={shlex.quote(sys.executable)} -m alphaloc"]
    alone = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))}
    subprocess.run(recipe, check=True, capture_output=True, env=alone)
    assert Path("made.assoc.tsv").read_bytes() == Path("whole.assoc.tsv").read_bytes()
    Path("made.part.2.json").unlink()
    again = subprocess.run(recipe, check=True, capture_output=True, text=True, env=alone).stdout
    assert re.findall(r"--chr (\d)", again) == ["2"]
