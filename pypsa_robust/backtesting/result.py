"""The result of `backtest`."""

import pandas as pd

from pypsa_robust.display import html_of

TOTALS = ["cost", "unserved", "surplus", "curtailed", "stored"]


class Backtest:
    """The answer of `backtest`.

    Attributes
    ----------
    days
        A row for each day and method: whether it was `certified`, whether the day stayed
        `inside` its set, the `cost`, the MWh `unserved`, in `surplus` and `curtailed`,
        the MWh `stored` more at the end than at the start, and the `error` if it failed.
        With `quick_start` it counts the `starts` in real time. With `unserved_cost` it has the
        `total` of both costs.
    """

    def __init__(self, days: pd.DataFrame) -> None:
        self.days = days

    @property
    def table(self) -> pd.DataFrame:
        """Totals by method. To compare like with like, they cover the days on which none failed."""
        errors = self.days["error"].notna()
        methods = self.days.index.unique("method")
        kept = self.days[~errors.groupby("day").transform("any")]
        counts = kept[["certified", "inside"]].astype(bool).add_prefix("days ").assign(days=1)
        sums = [*TOTALS, *kept.columns.intersection(["starts", "total"])]
        table = pd.concat([kept[sums].astype(float), counts], axis=1).groupby("method").sum()
        return table.reindex(methods, fill_value=0).assign(
            **{"days failed": errors.groupby("method").sum()}
        )

    @property
    def best_reserve(self) -> str | None:
        """In hindsight, the reserve method with the least `total`, or else the least unserved."""
        table = self.table.filter(regex="^reserve", axis=0)
        order = ["total"] if "total" in table else ["unserved", "cost"]
        return next(iter(table.sort_values(order).index), None)

    def _ranking(self) -> str:
        several = self.table.index.str.startswith("reserve").sum() > 1
        return f"\nThe best level of reserve is that of {self.best_reserve!r}." if several else ""

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:,.1f}".format) + self._ranking()

    def _repr_html_(self) -> str:
        return html_of(
            "Backtest",
            "Cost in the network's currency; energy in MWh." + self._ranking(),
            self.table,
        )
