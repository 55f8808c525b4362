"""MkDocs hooks: the pages that live outside docs/, notebooks, the API's page, and formulas."""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor

import ispi_mpi

ROOT = Path(__file__).parents[1]
OUTSIDE = {"README.md": "index.md", "CHANGELOG.md": "changelog.md", "CITATION.cff": "CITATION.cff"}


def notebook_files(path: Path) -> dict[str, str | bytes]:
    """A page with the output of a fresh run, and the notebook to download."""
    exporter = MarkdownExporter(preprocessors=[ExecutePreprocessor(timeout=600)])
    page, _ = exporter.from_filename(str(path))
    source = f'<a href="{path.name}" download>Download</a> it, or run `ispi-mpi init {path.stem}`.'
    return {f"{path.stem}.md": f"{page}\n{source}\n", path.name: path.read_bytes()}


def on_files(files: Files, config: Any) -> Files:
    for source, name in OUTSIDE.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / source)))
    for path in ROOT.glob("notebooks/*.ipynb"):
        for name, content in notebook_files(path).items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    public = [item for name in ispi_mpi.__all__ if callable(item := getattr(ispi_mpi, name))]
    public.sort(key=lambda item: isinstance(item, type))
    page = ["# API reference", *(f"::: {item.__module__}.{item.__name__}" for item in public)]
    files.append(File.generated(config, "reference.md", content="\n\n".join(page)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = re.sub(r"\]\((docs/|\.\./)", "](", markdown)
    markdown = markdown.replace(".ipynb)", ".md)")
    for source, name in OUTSIDE.items():
        markdown = markdown.replace(f"]({source}", f"]({name}")

    def typeset(block: re.Match) -> str:
        lines = (convert(line, display="block") for line in block[1].split("\\\\\n"))
        return "".join(f'<div style="overflow: auto; padding: 0.4em">{x}</div>\n' for x in lines)

    return re.sub(r"^```math\n(.*?)^```", typeset, markdown, flags=re.S | re.M)
