import pandas as pd
import pytest

from emgrid_geo.base.viewable import Chart
from emgrid_geo.maps import palette


def plotted(measure, **columns):
    table = {"depots": [1, 2, 3], "optimal": [True, False, True], "parcels_out_of_range": 0.0} | columns
    ax = Chart(name="km_by_depots", table=pd.DataFrame(table), measure=measure).plot()
    ax.figure.canvas.draw()
    return ax, {line.get_label(): line for each in ax.figure.axes for line in each.lines}


@pytest.mark.parametrize(
    ("measure", "bound", "words"),
    [
        ("total_km", "lower_bound_km", "All round trips, km"),
        ("longest_min", "lower_bound_min", "Slowest round trip, minutes"),
        ("total_kwh", "lower_bound_kwh", "All round trips, kWh"),
    ],
)
def test_only_the_unproven_points_are_hollow_and_show_their_bound(measure, bound, words):
    ax, lines = plotted(measure, **{measure: [9, 6, 5], bound: [9, 5.5, 5]})
    assert lines["Proven best"].get_xydata().tolist() == [[1, 9], [3, 5]]
    assert lines["Best found, not proven"].get_xydata().tolist() == [[2, 6]]
    assert lines["Best found, not proven"].get_markerfacecolor() == palette.HALO
    assert lines["Lower bound"].get_xydata().tolist() == [[2, 5.5]]
    assert ax.get_ylabel() == words


def test_the_covered_share_is_charted_in_percent_with_its_upper_bound():
    ax, lines = plotted(
        "covered_share", covered_share=[0.4, 0.7, 0.9], upper_bound_share=[0.4, 0.75, 0.9], within_min=5
    )
    assert lines["Upper bound"].get_xydata().tolist() == [[2, 0.75]]
    assert ax.get_ylabel() == "Reached within 5 min" and "100%" in [
        tick.get_text() for tick in ax.get_yticklabels()
    ]


def test_a_share_beside_another_objective_gets_an_axis_of_its_own():
    ax, lines = plotted("total_km", total_km=[9, 6, 5], covered_share=[0.4, 0.7, 0.9])
    share = lines["Reached in time (right axis)"]
    assert share.get_ydata().tolist() == [0.4, 0.7, 0.9] and share.axes is not ax
    assert len(plotted("total_km", total_km=[9, 6, 5], covered_share=float("nan"))[0].figure.axes) == 1
