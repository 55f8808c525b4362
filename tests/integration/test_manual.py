"""The commands and examples of the manual run as printed."""

import re
import subprocess
import sys

import pytest
from helpers.support import ENVIRONMENT, ROOT, approx, parse_csv

import ispi_mpi

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These set up an environment or need a cluster; the install and Slurm tests cover them.
NOT_RUN = ("pip ", "python3 -m venv", "sbatch ", "job=$(sbatch")


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def test_make_targets_exist():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    targets = set(re.findall(r"(?:`|^ *)make ([a-z-]+)", text, re.M))
    assert "demo" in targets
    subprocess.run(["make", "-n", "-C", ROOT, *targets], check=True, capture_output=True)


def test_tutorial(tmp_path):
    """The README's commands run in test_install.py."""
    lines = "".join(blocks(ROOT / "docs/tutorial.md", "sh")).splitlines()
    script = "\n".join(line for line in lines if not line.startswith(NOT_RUN))
    run = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "TMR" in run.stdout
    assert "flagged" not in run.stderr
    assert list(tmp_path.glob("*.png"))


@pytest.mark.slow
def test_the_first_fit(tmp_path):
    page = ROOT / "docs/fitting.md"
    script = "".join(blocks(page, "sh"))
    run = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    found, shown = (
        float(re.search(r"U +(\d\.\d+)\(", t)[1]) for t in (run.stdout, page.read_text("utf-8"))
    )
    assert found == approx(shown, abs=0.004)
    assert (tmp_path / "tmr.png").exists()


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("sensor", {"gamma_left + gamma_right": 0.024, "lever_arm": 0.06, "scale": -0.18}),
        ("stm", {"fano_phase": 130, "bias_offset": 0.8, "T_K": 38.9}),
    ],
)
def test_the_further_examples_of_fits_find_what_they_were_made_with(name, truth, tmp_path):
    script = f"ispi-mpi init {name} >&2; ispi-mpi fit {name}.yaml -o a.h5 --plot a.png --csv -"
    run = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert run.returncode == 0 and "guess: auto took" in run.stderr, run.stderr
    rows = {row["name"]: row for row in parse_csv(run.stdout)}
    for key, value in truth.items():
        assert abs(rows[key]["value"] - value) < 3 * rows[key]["error"] < 0.3 * abs(value), key
    assert not rows["rms"]["flag"] and ispi_mpi.load_config(tmp_path / "a.best.yaml")


def test_python_examples(tmp_path):
    names = "python-api", "archive-format", "fitting", "devices", "drive"
    pages = [ROOT / f"docs/{name}.md" for name in names]
    script = "".join(block for page in pages for block in blocks(page, "python"))
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "0.18014" in run.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_menu_of_the_site_has_every_page():
    menu = re.findall(r'"([\w/-]+)\.md"', (ROOT / "zensical.toml").read_text(encoding="utf-8"))
    pages = [page.stem for page in PAGES[1:]] + ["index", "reference", "changelog"]
    pages += [f"notebooks/{path.stem}" for path in ROOT.glob("notebooks/*.ipynb")]
    assert sorted(menu) == sorted(pages)
