"""A MkDocs hook: each file outside docs/ that a page links to gets a page of its own on the site.

So one relative link serves both in the repository and on the site.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
LANGUAGES = {".py": "python", ".toml": "toml"}
_UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+(?=\))")


def _outside_file(page: File, link: str) -> Path | None:
    linked = (DOCS / page.src_uri).parent.joinpath(link).resolve()
    return linked if linked.is_file() and not linked.is_relative_to(DOCS) else None


def _listing_uri(file: Path) -> str:
    return f"source/{file.relative_to(ROOT).as_posix()}.md"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    linked = {
        file
        for page in files.documentation_pages()
        for link in _UPWARD_LINK.findall(page.content_string)
        if (file := _outside_file(page, link))
    }
    for file in sorted(linked):
        title, language = file.relative_to(ROOT).as_posix(), LANGUAGES.get(file.suffix, "text")
        content = f"# {title}\n\n````{language}\n{file.read_text(encoding='utf-8')}````\n"
        files.append(
            File.generated(
                config, _listing_uri(file), content=content, inclusion=InclusionLevel.NOT_IN_NAV
            )
        )
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def redirected(link: re.Match[str]) -> str:
        file = _outside_file(page.file, link[0])
        if file is None:
            return link[0]
        return Path(os.path.relpath(_listing_uri(file), Path(page.file.src_uri).parent)).as_posix()

    return _UPWARD_LINK.sub(redirected, markdown)
