"""Results as text and as HTML. Names come from users, so HTML is always escaped."""

from html import escape

import pandas as pd

_ROWS = 12


def html_of(title: str, text: str, *tables: pd.DataFrame) -> str:
    # tex2jax_ignore keeps a notebook from reading a "$" in a name as mathematics.
    parts = [
        f"<strong>{escape(title)}</strong>",
        *(f"<p>{escape(line)}</p>" for line in text.splitlines()),
    ]
    for table in tables:
        numbered = isinstance(table.index, pd.RangeIndex)
        parts.append(
            table.to_html(
                escape=True,
                max_rows=_ROWS,
                max_cols=_ROWS,
                index=not numbered,
                float_format="{:,.2f}".format,
            )
        )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def figure(value: float) -> str:
    """Four digits, or a whole number, and never an exponent for a large one."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
