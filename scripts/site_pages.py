"""MkDocs hooks that add the notebooks and the model files, which live outside docs/, as pages."""

import json
import re
from pathlib import Path
from textwrap import indent
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        page = notebook_page(path)
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=page))
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))
    files.append(File.generated(config, "models.md", content=models_page()))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Turn the links that leave docs/ in a clone to the pages made here."""
    markdown = re.sub(r"\]\(\.\./([./]*notebooks/\w+)\.ipynb\)", r"](\1.md)", markdown)
    return re.sub(r"\]\(\.\./([./]*)models(/[\w.-]*)?\)", r"](\1models.md)", markdown)


def notebook_page(path: Path) -> str:
    """The cells with their stored outputs. Nothing is run."""
    parts = []
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        prose = source.replace("](../docs/", "](../")
        parts.append(prose if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        parts.extend(map(shown, cell.get("outputs", [])))
    return "\n\n".join([*parts, f"[Download this notebook]({path.name})"])


def shown(output: dict[str, Any]) -> str:
    data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
    if "image/png" in data:
        source = f"data:image/png;base64,{data['image/png'].strip()}"
        return f'<p><img alt="The figure drawn above" src="{source}"></p>'
    if "text/html" in data:  # the theme styles the tables that have no class
        return "<div>" + re.sub(r"<table [^>]*>", "<table>", data["text/html"]) + "</div>"
    return indent(data.get("text/plain") or "".join(output.get("text", "")), "    ")


def models_page() -> str:
    opening = (
        "# Model files\n\nThe folder `models/` of the repository has these files, for `--model` "
        "and `read_model`. [Commands](commands.md#choosing-the-model) explains their form."
    )
    paths = sorted(ROOT.glob("models/*.toml"))
    sections = (f"## {path.name}\n\n```toml\n{path.read_text('utf-8')}```" for path in paths)
    return "\n\n".join([opening, *sections])
