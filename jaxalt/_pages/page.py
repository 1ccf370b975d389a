"""A self-contained page. Whatever goes into it is escaped, so users' text stays text."""

import base64
import datetime
import html
import io
from collections.abc import Callable, Iterable

from jaxalt import __version__
from jaxalt._display.report import Section
from jaxalt._display.tables import Table, printable
from jaxalt._errors import FitError, InputError
from jaxalt.plot._axes import figure_of

_STYLE = """
body { font: 10.5pt/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 52rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6em; margin-bottom: .2em }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #bbb; break-after: avoid }
p { margin: .5em 0 } p:has(+ table) { break-after: avoid }
table { border-collapse: collapse; margin: .5em 0 1em; font-size: .9em }
th, td { padding: .15em .6em; text-align: right; overflow-wrap: normal }
td[style] { overflow-wrap: anywhere; min-width: 7em } td:not([style]) { white-space: nowrap }
th { border-bottom: 1px solid #555 } tbody tr:nth-child(even) { background: #f3f3f3 }
tr, img, pre { break-inside: avoid } img { width: 100%; margin: .5em 0 }
pre { white-space: pre-wrap; background: #f3f3f3; padding: .6em .8em }
.warnings { border-left: 4px solid #b45309; padding-left: .8em }
@page { margin: 16mm } @media print { body { margin: 0; max-width: none } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _text(text: str) -> str:
    return html.escape(printable(text))


class Page:
    """Parts in the order in which they are added. `warnings` stand first."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts: list[str] = []
        self.warnings: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{_text(text)}</h2>")

    def add(self, sections: Iterable[Section]) -> None:
        """Tables, and a paragraph for each line of text."""
        for part in filter(None, sections):
            if isinstance(part, Table):
                self._parts.append(part.html())
            else:
                self._parts += [f"<p>{_text(line)}</p>" for line in part.split("\n")]

    def verbatim(self, lines: Iterable[str]) -> None:
        self._parts.append("<pre>" + "\n".join(map(_text, lines)) + "</pre>")

    def plot(self, name: str, panel: Callable[..., object], *, dense: bool = False) -> None:
        """A figure, as an image. One with very many marks is `dense`, and is drawn in pixels."""
        kind, stream = ("png", "png") if dense else ("svg", "svg+xml"), io.BytesIO()
        try:
            figure_of([panel]).savefig(stream, format=kind[0], dpi=150)
        except (FitError, InputError) as error:
            self.add([f"No {name}: {error}"])
            return
        source = f"data:image/{kind[1]};base64,{base64.b64encode(stream.getvalue()).decode()}"
        self._parts.append(f'<img alt="{_text(name)}" src="{source}">')

    def html(self) -> str:
        said = "".join(f"<p>{_text(each)}</p>" for each in dict.fromkeys(self.warnings))
        return "\n".join(
            [
                '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{_text(self._title)}</title><style>{_STYLE}</style></head><body>",
                f"<h1>{_text(self._title)}</h1>",
                f"<p>Made by jaxalt {__version__} on {datetime.date.today()}.</p><h2>Warnings</h2>",
                f'<div class="warnings">{said}</div>' if said else "<p>None.</p>",
                *self._parts,
                "</body></html>\n",
            ]
        )
