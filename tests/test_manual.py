"""The manual's code blocks, the examples and the papers' quick experiments run."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# The tutorials on extending have a test of their own.
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if page.name != "extending.md"
]
EXAMPLES = [path for path in sorted(ROOT.glob("examples/*.py")) if not path.stem.startswith("own")]
EXPERIMENTS = ["catalyst", "qning", "four_wd", "gradient_norm", "average_curvature"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    """Of the shell blocks, those run that call `proxel`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names, text = {"__name__": "__main__"}, page.read_text("utf-8")
    if "from sksurv" in text:
        pytest.importorskip("sksurv")
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
            assert "result" not in names or names["result"].success
        elif block.startswith("proxel ") and os.name == "posix":
            subprocess.run(["sh", "-ec", block], check=True)
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]


@pytest.mark.exhaustive
@pytest.mark.parametrize("example", ["own_block_descent", "own_saga"])
def test_acceleration_saves_two_thirds_of_the_passes(example):
    alone, *accelerated = runpy.run_path(str(ROOT / f"examples/{example}.py"))["table"]
    assert [row.status for row in [alone, *accelerated]] == ["converged"] * 3
    assert max(row.nit for row in accelerated) <= alone.nit / 3


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_example(example, capsys):
    if example.stem.startswith("torch"):
        pytest.importorskip("torch")
    runpy.run_path(str(example), run_name="__main__")
    output = capsys.readouterr().out
    assert len(output.splitlines()) >= 3
    assert not re.search("max_iter|[sS]talled|nan", output)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_quick_experiment(experiment, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "--quick"])
    runpy.run_module(f"benchmarks.papers.{experiment}", run_name="__main__")
    assert len(capsys.readouterr().out.splitlines()) >= 6


def test_the_reference_matches_the_docstrings():
    written = runpy.run_path(str(ROOT / "docs/reference.py"))["page"]()
    assert (ROOT / "docs/reference.md").read_text("utf-8") == written, "Run `make reference`."
