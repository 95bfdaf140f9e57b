"""Numbers and tables for people to read."""

import html
import math
import textwrap
from collections.abc import Sequence


def digits(value: float, margin: float, *, signed: bool = False) -> str:
    """A value to the decimal places that a margin of this size warrants."""
    places = max(0, 2 - math.ceil(math.log10(margin) + 1e-9)) + 1 if 0 < margin < math.inf else 4
    return f"{value:{'+' * signed},.{places}f}" if places <= 10 else f"{value:.4g}"


def count(value: float) -> str:
    """A number of samples, which is fractional for exposure."""
    if value == math.inf:
        return "unlimited"
    return f"{value:,.0f}" if value % 1 == 0 or value >= 1e4 else f"{value:,.5g}"


def some(value: float, noun: str) -> str:
    """A count of things."""
    return f"{count(value)} {noun}{'s' * (count(value) != '1')}"


def roughly(value: float) -> str:
    """A count to two significant digits."""
    return count(float(f"{value:.2g}"))


def percents(shares: Sequence[float]) -> str:
    """Shares of a whole, such as 90% / 10%."""
    if len(shares) > 2 and len(set(shares)) == 1:
        return f"{100 * shares[0]:.4g}% each"
    return " / ".join(f"{100 * share:.4g}%" for share in shares)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def terminal(before: list[str], rows: list[list[str]], after: list[str]) -> str:
    """Paragraphs round a table, for a terminal."""
    head, foot = ("\n".join(textwrap.fill(line, 100) for line in part) for part in (before, after))
    return Text(f"{head}\n\n{table(rows)}\n\n{foot}")


def page(
    before: Sequence[str], rows: Sequence[Sequence[str]] = (), after: Sequence[str] = ()
) -> str:
    """Paragraphs round a table, as HTML. Every string stays text."""

    def tags(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    body = "".join(f"<tr>{tags('td' if i else 'th', row)}</tr>" for i, row in enumerate(rows))
    grid = f"<table>{body}</table>" if rows else ""
    # Notebooks would typeset a name with dollar signs as mathematics, but for these classes.
    content = tags("p", before) + grid + tags("p", after)
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


class Text(str):
    """A string that a terminal or a notebook shows as it is, without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)
