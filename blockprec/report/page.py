"""One HTML page that needs no other file, no script and no network."""

import base64
import html
import os
import platform
from datetime import UTC, datetime
from importlib import metadata, resources

from blockprec import __version__
from blockprec.kernels.threads import thread_count
from blockprec.report.figures import Panel, rendered
from blockprec.report.table import Row, Table, printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LIBRARIES = ("numpy", "scipy", "pyamg", "matplotlib")


def as_html(title: str, tables: list[Table], panels: list[Panel], command: str) -> str:
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        '<head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        _element("title", title),
        f"<style>\n{style}</style></head>",
        "<body>",
        _element("h1", title),
        *map(_section, tables[:1]),  # the summary, in words and as a picture
        *map(_figure, panels[:1]),
        *map(_section, tables[1:]),
        *["<h2>More plots</h2>"] * (len(panels) > 1),
        *map(_figure, panels[1:]),
        _provenance(command),
        "</body></html>",
    ]
    return "\n".join(lines) + "\n"


def _element(tag: str, text: str, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{html.escape(printable(text))}</{tag}>"


def _section(table: Table) -> str:
    def paragraphs(kind: str, *texts: str) -> list[str]:
        return [_element("p", text, f' class="{kind}"') for text in texts if text]

    lines = [
        "<section>",
        _element("h2", table.title),
        *paragraphs("subtitle", table.subtitle),
        *paragraphs("conclusion", table.conclusion),
        '<div class="scroll"><table><thead>',
        *(_row(Row(cells), table, "th") for cells in table.header),
        "</thead><tbody>",
        *(_row(row, table, "td") for row in table.rows),
        "</tbody></table></div>",
        *paragraphs("note", *table.notes),
        "</section>",
    ]
    return "\n".join(lines)


def _row(row: Row, table: Table, tag: str) -> str:
    cells = [_element(tag, cell) for cell in row.cells]
    if row.remark:
        span = table.width - len(cells)
        cells.append(_element(tag, row.remark, f' class="remark" colspan="{span}"'))
    return ('<tr class="strong">' if row.strong else "<tr>") + "".join(cells) + "</tr>"


def _figure(panel: Panel) -> str:
    data = base64.b64encode(rendered([panel], "svg")).decode()
    alt = html.escape(printable(f"Plot: {panel.title}"))
    return f'<figure><img alt="{alt}" src="data:image/svg+xml;base64,{data}"></figure>'


def _provenance(command: str) -> str:
    versions = [f"blockprec {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    facts = {
        "date": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        "versions": ", ".join(versions),
        "machine": f"{platform.system()} on {platform.machine()}; "
        f"processors: {os.cpu_count()}, threads used: {thread_count()}",
    }
    items = [f"<dt>command</dt><dd>{_element('code', command)}</dd>"] * bool(command)
    items += [_element("dt", name) + _element("dd", fact) for name, fact in facts.items()]
    return "\n".join(["<section><h2>How this was made</h2><dl>", *items, "</dl></section>"])
