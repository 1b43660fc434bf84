"""Results as HTML for notebooks. Names come from users, so everything is escaped."""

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
