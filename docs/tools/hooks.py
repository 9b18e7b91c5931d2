"""MkDocs hooks that let the same pages serve as plain files and as a site that needs no other server.

Formulae are written as GitHub takes them, and become MathML. A file outside docs/ that a page links to becomes a page
under source/. A link to a file that does not exist stays as it is, so that the strict build fails.
"""

import html
import json
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
_LINK_OUT = re.compile(r"\]\(\.\./([^)#]+)\)")
_MATH_FENCE = re.compile(r"^```math\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_LOGARITHM = re.compile(r"\\(ln|log_\{10\}) ")  # latex2mathml leaves no space after these
_PAGE_IN_DOCSTRING = re.compile(r"(?<= )docs/([\w-]+)\.md\b")
_LANGUAGES = {".py": "python", ".yaml": "yaml", ".cff": "yaml"}


def _source_page(name: str) -> str:
    path = ROOT / name
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".ipynb":
        head = f"---\nsearch: {{exclude: true}}\n---\n# {name}"
        return f"{head}\n\n````{_LANGUAGES.get(path.suffix, 'text')}\n{text}````\n"
    cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
    parts = [f"```python\n{source}\n```" if kind == "code" else source for kind, source in cells]
    return "\n\n".join([parts[0], f"[Download the notebook]({path.name}) to run it.", *parts[1:]])


def on_files(files: Files, config: Any) -> Files:
    linked = {name for page in files.documentation_pages() for name in _LINK_OUT.findall(page.content_string)}
    for name in sorted(name for name in linked if (ROOT / name).is_file()):
        files.append(File.generated(config, f"source/{name}.md", content=_source_page(name)))
        if name.endswith(".ipynb"):
            files.append(File.generated(config, f"source/{name}", abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = _LINK_OUT.sub(
        lambda link: f"](source/{link[1]}.md)" if (ROOT / link[1]).is_file() else link[0], markdown
    )
    return _MATH_FENCE.sub(r"$$\n\1$$", markdown)


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def typeset(formula: re.Match[str]) -> str:
        tag, latex = formula[1], _LOGARITHM.sub(r"\g<0>\\,", html.unescape(formula[2]))
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        return f'<{tag} class="formula">{mathml}</{tag}>'

    if page.url == "python.html":
        content = _PAGE_IN_DOCSTRING.sub(r'<a href="\1.html">\g<0></a>', content)
    return _FORMULA.sub(typeset, content)
