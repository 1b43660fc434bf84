"""The user's HiGHS options, as they apply to a solve whose answer must be exact."""

from collections.abc import Mapping
from typing import Any

import highspy

#: These change what counts as a solution or as infeasible, on which every verdict rests.
_INEXACT = (
    "run_crossover",
    "solve_relaxation",
    "objective_bound",
    "small_matrix_value",
    "large_matrix_value",
    "infinite_bound",
    "infinite_cost",
)


def exact_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse options that HiGHS does not know, and drop those that would cost accuracy."""
    highs, kept = highspy.Highs(), {}
    highs.setOptionValue("output_flag", False)
    for key, value in options.items():
        usual = highs.getOptionValue(key)[1]
        if highs.setOptionValue(key, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS does not accept the solver option {key}={value!r}.")
        looser = key.endswith("_tolerance") and float(value) > usual
        first_order = key == "solver" and "pdlp" in value
        if not (key in _INEXACT or looser or first_order):
            kept[key] = value
    return kept
