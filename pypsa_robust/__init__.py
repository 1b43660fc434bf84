"""Certify a PyPSA network against every path within bounds, and dispatch it causally."""

from pypsa_robust import cases, pair, plot
from pypsa_robust.auditing.result import Audit
from pypsa_robust.auditing.run import audit
from pypsa_robust.backtesting.run import Backtest, backtest
from pypsa_robust.errors import (
    DispatchError,
    NotCertifiedError,
    ScheduleOnlyWarning,
    UnsupportedFeatureError,
)
from pypsa_robust.grid.forecast import forecast_of
from pypsa_robust.io import read_series
from pypsa_robust.operation.run import Operation, operate
from pypsa_robust.plan.plan import Plan
from pypsa_robust.realtime.dispatcher import Dispatcher, simulate
from pypsa_robust.realtime.hook import SafeDispatch
from pypsa_robust.realtime.results import Dispatch, Run
from pypsa_robust.studies.assess import Report, assess
from pypsa_robust.studies.diagnosis import Diagnosis
from pypsa_robust.studies.hook import RobustConstraints
from pypsa_robust.studies.storage import StorageSize, minimum_storage
from pypsa_robust.studies.witness import Witness
from pypsa_robust.uncertainty import (
    FittedUncertainty,
    Total,
    UncertaintySet,
    fit_uncertainty,
    set_from_percent,
    set_from_quantiles,
)
from pypsa_robust.validate import Validation, validate
from pypsa_robust.window.build import operating_window
from pypsa_robust.window.sources import set_from_network, typical_errors

__version__ = "0.2.0"
__all__ = [
    "Audit",
    "Backtest",
    "Diagnosis",
    "Dispatch",
    "DispatchError",
    "Dispatcher",
    "FittedUncertainty",
    "NotCertifiedError",
    "Operation",
    "Plan",
    "Report",
    "RobustConstraints",
    "Run",
    "SafeDispatch",
    "ScheduleOnlyWarning",
    "StorageSize",
    "Total",
    "UncertaintySet",
    "UnsupportedFeatureError",
    "Validation",
    "Witness",
    "assess",
    "audit",
    "backtest",
    "cases",
    "fit_uncertainty",
    "forecast_of",
    "minimum_storage",
    "operate",
    "operating_window",
    "pair",
    "plot",
    "read_series",
    "set_from_network",
    "set_from_percent",
    "set_from_quantiles",
    "simulate",
    "typical_errors",
    "validate",
]
