"""A private copy of a network, with PyPSA's model built once for many robust solves."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pypsa

from pypsa_robust.grid.checks import check_model_kind
from pypsa_robust.grid.schedule import model_lookup
from pypsa_robust.grid.tables import Table, copy_network
from pypsa_robust.grid.write import assign, cut_to
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.plan.plan import Plan
from pypsa_robust.rac.build import Brief
from pypsa_robust.rac.formulation import Formulation
from pypsa_robust.rac.main import Main, free_curtailable, main_of
from pypsa_robust.rac.settings import Settings
from pypsa_robust.uncertainty import UncertaintySet

Hook = Callable[[pypsa.Network, Any], None]


@contextmanager
def quiet() -> Iterator[None]:
    """Keep PyPSA's and linopy's progress messages and advice out of the log."""
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def unsolved_copy(n: pypsa.Network) -> pypsa.Network:
    if not isinstance(n, pypsa.Network):
        raise TypeError(f"n must be a pypsa.Network, not {type(n).__name__}.")
    check_model_kind(n)
    network = copy_network(n)
    cut_to(network, network.snapshots)
    return network


class Study:
    """Owns `network`. A ``time_limit`` among the solver options covers all its solves."""

    def __init__(
        self,
        network: pypsa.Network,
        uncertainty: UncertaintySet,
        settings: Settings,
        solver_options: Mapping[str, Any] | None = None,
        extra_functionality: Hook | None = None,
    ) -> None:
        self._options = dict(solver_options or {})
        self._time_limit = float(self._options.pop("time_limit", np.inf))
        self.restart_clock()
        self.network, self._extra = network, extra_functionality
        self.brief = Brief.read(network, uncertainty, settings)

    def restart_clock(self) -> None:
        self._deadline = time.monotonic() + self._time_limit

    def program(self) -> HighsProgram:
        return HighsProgram(self._options | {"time_limit": self._deadline - time.monotonic()})

    def modelled(self) -> pypsa.Network:
        """A further copy, with PyPSA's model built and the user's constraints in it."""
        network = copy_network(self.network)
        generators = Table(network, "Generator", network.snapshots)
        if not generators.series("marginal_cost").any():  # PyPSA builds no model without a cost
            assign(network, "Generator", generators.names, marginal_cost=1e-6)
        with quiet():
            network.optimize.create_model(consistency_check=False, include_objective_constant=False)
            if self._extra is not None:
                self._extra(network, network.snapshots)
        free_curtailable(network, self.brief.grid)
        return network

    def loaded(self, modelled: pypsa.Network) -> tuple[HighsProgram, Main]:
        program, grid = self.program(), self.brief.grid
        program.load(modelled.model)
        return program, main_of(grid, model_lookup(modelled, len(grid), program.columns))

    def plan(self, formulation: Formulation) -> Plan:
        brief = self.brief
        return Plan._checked(
            self.network,
            brief.uncertainty,
            brief.settings,
            formulation.schedule(),
            formulation.policy(),
        )
