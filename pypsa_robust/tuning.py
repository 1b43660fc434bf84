"""Every threshold of the search, in one record.

Each trades time against cost, or against the chance of `undecided`. None bears on what a verdict
means, and none is a time: work is bounded in rounds, nodes and iterations.
"""

from dataclasses import dataclass


@dataclass
class Tuning:
    # Which stages run.
    #: Branches past which the flows, and not the shares, make a solve slow.
    large_grid: int = 300
    #: The least relative gap: a plan this near to the forecast's own cost ends the search.
    least_gap: float = 1e-3
    #: The part of the margins' cost that more choices of the same kind are expected to save.
    refinement: float = 0.25
    #: Responding units from which only the likeliest are offered a share at first.
    many_units: int = 100
    #: Snapshots times units times zones up to which a model can afford many more pairs.
    small_model: int = 600
    #: The same up to which a long run's window has pairs, if Links respond and all is curtailable.
    linked_model: int = 5_000
    #: Snapshots times committable units past which ample ramp goes without pairs.
    many_statuses: int = 200
    #: Flows to limit after outages past which the hook searches before it adds its constraints.
    many_flows: int = 300
    #: Under a time limit: the part that is kept for a later stage, or twice the forecast's time.
    kept_time: float = 0.2

    # What a model holds.
    #: Branches that the cheapest dispatch may overload before every flow gets a variable.
    congested: int = 60
    #: The loading of a branch for the forecast from which it has a margin from the start.
    nearly_full: float = 0.97
    #: The same where every flow has a variable, so that a row costs little and a round much.
    nearly_full_sparse: float = 0.8
    #: With whole numbers, limits within this part of their rating are added with the broken ones,
    #: on a small and a large grid. A limit that only the commitment breaks costs a second search.
    added_along: tuple[float, float] = (0.15, 0.25)
    #: The most flow limits that a round adds in a snapshot. Relieving the worst relieves others.
    flows_a_round: int = 12
    #: Share variables up to which every snapshot has its own at first, and in the last stage.
    free_shares: tuple[int, int] = (2_500, 15_000)
    #: Share variables that a model without pairs may have where limits vary in time.
    varying_shares: int = 12_000
    #: Distinct units up to which shares change during a longer day.
    few_units: int = 16
    #: Such a day's number of periods of steady shares, and the most snapshots in one.
    periods: tuple[int, int] = (8, 24)
    #: The dates in a day up to which a share may be charged a signal's energy limit.
    energy_dates: int = 4
    #: A zone is offered units that could take its signal so often over, and at least and at most.
    takers: tuple[float, int, int] = (3.0, 6, 25)
    #: Among those, curtailment is offered if it alone would add under this part to the cost.
    cheap_curtailment: float = 0.015

    # How much work a solve may take.
    #: Rounds of better pairs.
    rounds: int = 4
    #: Rounds of rounding statuses up.
    dive_rounds: int = 30
    #: Nodes of a search for statuses near a relaxed solution.
    nearby_nodes: int = 20
    #: Nodes of a search for a proof, the widest set or a cheaper plan, or in the hook.
    most_nodes: int = 500
    #: Rows past which an LP starts with the interior-point method, without and with whole numbers.
    interior_rows: tuple[int, int] = (8_000, 30_000)
    #: Rows past which a search nearby ends once within the gap, and its LP starts afresh.
    many_rows: int = 40_000
    #: Simplex steps for each row after which a warm start is given up, in a small and a large LP.
    warm_steps: tuple[float, float] = (2.0, 0.25)
    #: Simplex steps a row and column after which an LP is given up, without and with a plan.
    most_steps: tuple[float, float] = (20.0, 0.5)
    #: Nodes times assets in one scenario tree, and its most binary variables.
    tree_size: tuple[int, int] = (60_000, 600)
    #: Rounds in which a tree grows, and the most turns that each adds.
    tree_growth: tuple[int, int] = (3, 40)
    #: Directions of the sources' swings that are tried against the branches.
    tree_directions: int = 4


TUNING = Tuning()
