"""What mkdocs.yml adds to MkDocs and to its reader of docstrings."""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

OUTSIDE_DOCS = (
    "README.md",
    "CONTRIBUTING.md",
    "CITATION.cff",
    "LICENSE",
    "io/*.*",
    "blockprec/assembly/README.md",
    "blockprec/io/formats/README.md",
    "tests/petsc/user_recipes.py",
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Give the site the layout of the repository, so that one link works in both."""
    root = Path(config.docs_dir).parent
    own = [file for file in files if file.src_dir == config.docs_dir]
    paths = [f"docs/{file.src_uri}" for file in own]
    paths += [p.relative_to(root).as_posix() for name in OUTSIDE_DOCS for p in root.glob(name)]
    moved = [File(path, str(root), config.site_dir, config.use_directory_urls) for path in paths]
    return Files([*(file for file in files if file not in own), *moved])


class Sections(griffe.Extension):
    """Only a section called "Examples" is shown as code. Attributes become a plain list, since one
    with no annotation would be shown with the type of the one before it."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
            obj.docstring.value = re.sub(r"(?m)^Attributes:\n((?: .*\n?)+)", _as_list, text)


def _as_list(section: re.Match[str]) -> str:
    items = re.sub(r"(?m)^ {4}(\w[\w, ]*):", r"- **`\1`**:", section[1])
    return "**Attributes:**\n\n" + re.sub(r"(?m)^ +", "  ", items)
