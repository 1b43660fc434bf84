"""Collect violations and slack, and present them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_robust.validate._tables import Array, Assets


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The outcome of `validate`. It is true if the dispatch keeps every limit.

    Attributes
    ----------
    violations : pandas.DataFrame
        One row for each broken limit, with the columns ``check``, ``component``, ``name``,
        ``snapshot`` and ``excess``. The excess is in MW, except for levels (MWh), minimum up and
        down times (snapshots still due), phase shifts (degrees), the status (no unit), energy
        budgets (MWh) and global constraints (the unit of their constant). If outages were asked
        for, a last column ``outage`` names the lost branch behind each "flow after outage", as
        ``"Line:x"`` or ``"Transformer:x"`` where both share a name. It is empty in other rows.
    slack : pandas.Series
        The least distance to a limit, in the unit of its excess, for each inequality check that
        applies. It is negative beyond the limit. A range of zero width, such as that of a unit
        that is off, counts only if it is broken.
    """

    violations: pd.DataFrame
    slack: pd.Series

    @property
    def ok(self) -> bool:
        """Whether there is no violation."""
        return bool(self.violations.empty)

    @property
    def worst_slack(self) -> float:
        """The least of `slack`, or infinity if it is empty.

        Equalities such as the balance have no slack, so only `ok` says that a dispatch is valid.
        """
        return float(np.min(self.slack.to_numpy(), initial=np.inf))

    def raise_if_broken(self) -> None:
        """Raise if there is a violation.

        Raises
        ------
        RuntimeError
            With the worst violation of each check in its message.
        """
        if not self.ok:
            raise RuntimeError(str(self))

    def __bool__(self) -> bool:
        return self.ok

    @property
    def _shown_slack(self) -> str:
        """Without a solver's rounding noise, which would read as a broken limit."""
        return f"{round(self.worst_slack, 4) + 0.0 if self.ok else self.worst_slack:.6g}"

    def __repr__(self) -> str:
        return f"Validation(ok={self.ok}, worst_slack={self._shown_slack})"

    def __str__(self) -> str:
        if self.ok:
            text = "The dispatch keeps every limit."
            if not self.slack.empty:
                text += f" Least slack: {self._shown_slack} ({self.slack.idxmin()})."
            return text
        count = len(self.violations)
        lines = [f"The dispatch has {count} violation{'s' if count > 1 else ''}."]
        for check, rows in self.violations.groupby("check", sort=False):
            worst = rows.loc[rows["excess"].idxmax()]
            cause = f" without {worst['outage']!r}" if pd.notna(worst.get("outage")) else ""
            lines.append(
                f"  {check}: {len(rows)}, worst by {worst['excess']:.6g} "
                f"for {worst['component']} {worst['name']!r} at {worst['snapshot']}{cause}"
            )
        return "\n".join(lines)


class Findings:
    """The violations and slack found so far. All arrays are snapshots by assets.

    A comparison that gives NaN is a violation of infinite size. Violations in the snapshots before
    position `since` are left out.
    """

    def __init__(
        self, snapshots: pd.Index, tolerance: float, with_outages: bool, since: int = 0
    ) -> None:
        self._snapshots, self._since = snapshots, since
        self._with_outages = with_outages
        self._tolerance = tolerance
        self._rows: list[tuple[str, str, str, int, float, str | None]] = []
        self._slack: dict[str, float] = {}
        self._room: dict[tuple[str, str], tuple[Array, Array]] = {}

    def flag(
        self,
        check: str,
        assets: Assets,
        excess: Array,
        tolerance: Array | float | None = None,
        outage: Array | None = None,
    ) -> None:
        """Record each excess above the tolerance, with the `outage` that causes it."""
        excess = np.where(np.isnan(excess), np.inf, excess)
        broken = excess > (self._tolerance if tolerance is None else tolerance)
        for t, i in np.argwhere(broken).tolist():
            if t >= self._since:
                name, cause = assets.names[i], None if outage is None else outage[t, i]
                self._rows.append((check, assets.component, name, t, excess[t, i], cause))

    def __len__(self) -> int:
        return len(self._rows)

    def equal(self, check: str, assets: Assets, value: Array, target: Array) -> None:
        """Require `value` to equal `target`."""
        self.flag(check, assets, np.abs(value - target))

    def set_point(self, assets: Assets, value: Array, target: Array) -> None:
        """Require `value` to equal `target` wherever that is not NaN."""
        self.equal("set point", assets, value, np.where(np.isnan(target), value, target))

    def between(
        self,
        check: str,
        assets: Assets,
        value: Array,
        lower: Array,
        upper: Array,
        *,
        tolerance: Array | float | None = None,
        outage: Array | None = None,
    ) -> None:
        """Require `value` to lie between two limits, and record how close it comes."""
        self._room[check, assets.component] = value - lower, upper - value
        slack = np.minimum(*self._room[check, assets.component])
        slack = np.where(np.isnan(slack), -np.inf, slack)
        tolerance = self._tolerance if tolerance is None else tolerance
        self.flag(check, assets, -slack, tolerance, outage)
        counts = (upper > lower) | (slack < -tolerance)
        least = float(np.min(slack, where=counts, initial=np.inf))
        if least < self._slack.get(check, np.inf):
            self._slack[check] = least + 0.0  # Turns -0.0 into 0.0.

    def room(self, check: str, assets: Assets) -> Array:
        """Return how far `between` last found the values above and below their limits."""
        unlimited = np.full((2, len(self._snapshots), len(assets)), np.inf)
        return np.array(self._room.get((check, assets.component), unlimited))

    def total(
        self, check: str, assets: Assets, value: Array, lower: Array, upper: Array, weight: Array
    ) -> None:
        """Require a sum by asset to lie between two limits once the last snapshot is over.

        Each term may be off by the tolerance, so that grows with `weight`, the sum of the terms'
        absolute coefficients.
        """
        due = np.arange(len(self._snapshots))[:, None] == len(self._snapshots) - 1
        value = np.where(due, value, 0.0)
        lower, upper = np.where(due, lower, -np.inf), np.where(due, upper, np.inf)
        tolerance = self._tolerance * np.maximum(weight, 1.0)
        self.between(check, assets, value, lower, upper, tolerance=tolerance)

    def result(self) -> Validation:
        """Return what has been found."""
        columns = ["check", "component", "name", "snapshot", "excess", "outage"]
        rows = np.array(self._rows, dtype=object).reshape(-1, len(columns))
        violations = pd.DataFrame(rows, columns=columns).astype({"excess": float})
        violations["snapshot"] = self._snapshots[violations["snapshot"].to_numpy(dtype=int)]
        if not self._with_outages:
            del violations["outage"]
        return Validation(violations, pd.Series(self._slack, dtype=float, name="slack"))
