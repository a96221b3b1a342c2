"""What MkDocs needs beyond the pages: the README as the home page, the notebooks, and doctests.

The pages link to each other as files, so that they also read well in the repository.
"""

import re
from pathlib import Path

from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class _FenceDoctests(Preprocessor):
    """Markdown would take a docstring's >>> for a quotation."""

    def run(self, lines: list[str]) -> list[str]:
        return _DOCTEST.sub(r"```pycon\n\g<0>\n```", "\n".join(lines)).split("\n")


class _Doctests(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(_FenceDoctests(md), "doctests", priority=100)


@event_priority(100)  # Before mkdocstrings copies the extensions.
def on_config(config: MkDocsConfig) -> None:
    config.markdown_extensions.append(_Doctests())


def on_files(files: Files, config: MkDocsConfig) -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))


def on_page_markdown(markdown: str, **_: object) -> str:
    # GitHub needs a bar escaped within code in a table, where Python-Markdown shows the backslash.
    markdown = re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)
    return markdown.replace("](../notebooks/", "](notebooks/").replace("../README.md", "index.md")
