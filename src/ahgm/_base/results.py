"""What every result can become: text, a table in Jupyter, a pandas frame, and data for JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from gmpy2 import mpz

from ahgm._base.text import aligned, padded, width_of

if TYPE_CHECKING:
    import pandas

_LEAST_NAME_WIDTH = 9  # of "statistic", so that the figures of all tests line up
_LONGEST_JSON_INTEGER = 10_000  # bits; Python refuses to print an int of over 4,300 digits
_MOST_HTML_ROWS = 200  # a longer table would swell a notebook


class Summary(NamedTuple):
    """A result as a reader sees it. Without a `header`, each row is a name and its value.

    The first `label_columns` entries of a row say what it is about.
    """

    title: str
    rows: Sequence[Sequence[str]] = ()
    header: Sequence[str] | None = None
    notes: Sequence[str] = ()
    label_columns: int = 1

    def text(self) -> str:
        """Return the summary as `print` shows it."""
        if self.header is not None:
            body = [aligned([self.header, *self.rows], self.label_columns)]
        else:
            width = max([_LEAST_NAME_WIDTH, *(width_of(name) for name, _ in self.rows)])
            body = [f"{padded(name, width)}  {value}" for name, value in self.rows]
        return "\n".join([self.title, *body, *self.notes])

    def html(self) -> str:
        """Return the summary as an HTML table, in which every text is escaped."""
        rows, notes = self.rows[:_MOST_HTML_ROWS], list(self.notes)
        if len(rows) < len(self.rows):
            notes.insert(0, f"… and {len(self.rows) - len(rows):,} more rows")
        # Values beside their names are phrases, and those under a header are figures.
        side = "left" if self.header is None else "right"
        lines = ["<table>", _element("caption", self.title, "left")]
        if self.header is not None:
            lines.append(f"<thead>{self._html_row(self.header, 'th', side)}</thead>")
        lines += ["<tbody>", *(self._html_row(row, "td", side) for row in rows), "</tbody>"]
        lines += ["</table>", *(_element("p", note, "left") for note in notes)]
        # The classes keep Jupyter's MathJax from setting labels such as "$10 to $20" as formulas.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *lines, "</div>"])

    def _html_row(self, row: Sequence[str], tag: str, side: str) -> str:
        labels = [_element("th", text, "left") for text in row[: self.label_columns]]
        values = [_element(tag, text, side) for text in row[self.label_columns :]]
        return f"<tr>{''.join(labels + values)}</tr>"


def _element(tag: str, text: object, side: str) -> str:
    from html import escape  # its table of entities would slow `import ahgm`

    return f'<{tag} style="text-align: {side}">{escape(str(text))}</{tag}>'


class Result:
    """The base of the results. Each gives `_summary` and `_fields`.

    One with several rows, such as terms or cells, also gives its own `to_frame`.
    """

    def _summary(self) -> Summary:
        """Return what is printed, and shown in Jupyter."""
        raise NotImplementedError

    def _fields(self) -> dict[str, Any]:
        """Return the figures by the names of their attributes, as numbers, text or arrays."""
        raise NotImplementedError

    def _attributes(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data that `json.dumps` takes.

        NaN becomes None, and the infinities "inf" and "-inf".
        """
        return {name: json_ready(value) for name, value in self._fields().items()}

    def to_frame(self) -> pandas.DataFrame:
        """Return the result as a pandas frame of one row, which `pandas.concat` joins to others."""
        import pandas

        fields = self._fields().items()
        return pandas.DataFrame({name: [v] for name, v in fields if v is None or np.isscalar(v)})

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def json_ready(value: Any) -> Any:
    """Return a value as the lists, dicts, numbers and text of strict JSON.

    So (nan, inf, -inf) becomes [None, "inf", "-inf"], and 10**5000 the string of its digits.
    Anything else, such as a rational or a date, becomes its text.
    """
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "to_numpy"):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {str(key): json_ready(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(json_ready, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if type(value) is int and value.bit_length() > _LONGEST_JSON_INTEGER:
        return str(mpz(value))
    return value if isinstance(value, str | int | float | None) else str(value)
