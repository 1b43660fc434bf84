import io

import numpy as np
import pandas as pd
import pytest
from builders import band, one_bus
from matplotlib.figure import Figure

import pypsa_robust as pr
from pypsa_robust.pair import Pair, Signal

ODD = r"_<script>$\wind$"


@pytest.fixture(scope="module")
def day():
    n, _ = one_bus(8, energy=120)
    n.add("Bus", "coast")
    n.remove("Generator", "wind")
    n.add("Generator", ODD, bus="coast", p_nom=200.0, p_max_pu=0.25)
    n.add("Line", ODD, bus0="coast", bus1="bus", x=0.1, s_nom=100.0)
    uncertainty = pr.UncertaintySet(*band(n, **{ODD: (0, 100)}))
    safe = pr.assess(n, uncertainty)
    n.stores[["e_nom", "e_initial"]] = 55.0, 30.0
    return safe, pr.simulate(safe.plan, uncertainty.hostile_paths(4)[3]), pr.assess(n, uncertainty)


def drawn(plot, *args):
    ax = Figure().subplots()
    assert plot(*args, ax=ax) is ax
    ax.figure.savefig(io.BytesIO())  # an unescaped name would fail here, as mathematics
    return ax


def line(ax, label):
    return next(x for x in ax.lines if x.get_label() == label).get_ydata()


def test_the_days_plots_show_the_run(day):
    safe, run, _ = day
    assert np.allclose(
        line(drawn(pr.plot.uncertainty, safe.plan.uncertainty, run.actual), "actual"),
        run.actual[ODD],
    )
    assert np.allclose(
        line(drawn(pr.plot.dispatch, run), "dispatch"), run.dispatch["generator", "coal"]
    )
    assert np.allclose(line(drawn(pr.plot.storage, run), "dispatch"), run.levels["hydro"])
    assert np.allclose(
        line(drawn(pr.plot.storage, safe.plan), "day-ahead schedule"), safe.plan.levels["hydro"]
    )
    with pytest.raises(ValueError, match="no stores named 'lake'"):
        pr.plot.storage(run, stores="lake")


def test_the_plans_plots(day):
    plan = day[0].plan
    assert drawn(pr.plot.shares, plan).dataLim.ymax == pytest.approx(100)
    assert [bar.get_width() for bar in drawn(pr.plot.lines, plan).patches] == pytest.approx(
        [100, 50]
    )


def test_the_theory_plots(day):
    witness = day[2].witness
    assert len(drawn(pr.plot.witness, witness).lines) == len(witness.paths) + 1
    assert drawn(
        pr.plot.leaf, Pair.sized(Signal.between(np.zeros(9), 100), 40), 0, 30
    ).get_ylim() == (0, 80)
    sizes = pd.DataFrame({"pairs": [1.0, 2.0], "formula": [3.0, np.inf]}, [12, 24])
    assert list(line(drawn(pr.plot.storage_by_horizon, sizes), "pairs")) == [1, 2]


def test_names_stay_text_in_a_notebook(day):
    safe, run, unsafe = day
    pages = [x._repr_html_() for x in (safe, safe.plan, run, unsafe)]
    assert not any("<script>" in page for page in pages)
    assert "&lt;script&gt;" in pages[1]
