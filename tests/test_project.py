"""The manual's examples work, the reference is whole, and imports point one way."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from pictures import ROOT, SAMPLES

import mtdenoise
from mtdenoise.cli.app import app

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"(<!-- untested.*-->\n)?```(sh|python)\n((?s:.*?))```")
LAYERS = ["cli", "study", "jobs", "files", "restore", "tv", "splitting"]


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if any(not skip for skip, *_ in EXAMPLE.findall(p.read_text()))],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(
        SAMPLES, tmp_path / "sample_images", ignore=shutil.ignore_patterns("*.denoised.*")
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {}
    for untested, language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(code, names)
        elif not untested:
            assert subprocess.run(["sh", "-ec", code]).returncode == 0, code


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_names_every_option_and_function():
    text = (ROOT / "docs/reference.md").read_text()
    commands = typer.main.get_command(app).commands.values()
    options = {p.opts[0] for c in commands for p in c.params if p.param_type_name == "option"}
    names = {*mtdenoise.__all__, *mtdenoise.splitting.__all__}
    assert [name for name in options | names if not re.search(rf"[`. ]{name}[`( ]", text)] == []


def test_imports_point_down_the_layers():
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / "mtdenoise" / layer).rglob("*.py"):
            depth = len(path.relative_to(ROOT / "mtdenoise").parts)
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.level == depth and node.module:
                    assert node.module.partition(".")[0] in LAYERS[rank:], path
