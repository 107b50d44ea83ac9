import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from emgrid_geo import EMGrid, InputError
from emgrid_geo.experiments.run import EXPERIMENTS, run_experiment, run_experiments
from emgrid_geo.experiments.trials import Trials
from tests.support import brute


def test_every_experiment_gets_a_table_and_a_picture(tmp_path):
    (tmp_path / "mine.txt").write_text("kept")
    assert run_experiments(tmp_path, seed=3, quick=True) == tmp_path
    assert (tmp_path / "mine.txt").read_text() == "kept"
    for name in EXPERIMENTS:
        table = pd.read_csv(tmp_path / f"{name}.csv")
        assert table.notna().all(axis=None)
        assert "ratio" not in table or 1 <= table["ratio"].min() < table["ratio"].max()
        assert imread(tmp_path / f"{name}.png").std() > 0
    written = pd.read_csv(tmp_path / "partial-n.csv")["ratio"]
    assert np.allclose(written, run_experiment("partial-n", seed=3, quick=True).table["ratio"], rtol=1e-12)
    assert not np.allclose(written, run_experiment("partial-n", seed=4, quick=True).table["ratio"])


def test_kilometres_are_round_trips_beside_one_way_sums():
    experiment = pickle.loads(pickle.dumps(run_experiment("kilometres", quick=True)))
    rng = np.random.default_rng(0)
    optima = [brute.cost_table(EMGrid(8, 14, 6), rng.integers(1, [9, 15], (5, 2))).min() for _ in range(2)]
    first = experiment.table.iloc[0]
    assert (first["city"], first["n"], first["method"]) == ("Chicago", 5, "opt-p")
    assert first["round_trip_km"] == pytest.approx(0.12 * np.mean(optima))
    assert first["one_way_km"] == pytest.approx(0.06 * np.mean(optima))
    panels = experiment.plot(Figure()).axes
    assert [ax.lines[-1].get_ydata()[0] for ax in panels] == [30] * 6
    assert "Chicago" in experiment._repr_html_()


@pytest.mark.parametrize(("share", "expected"), [(0, 0), (1 / 3, 100), (1, 300)])
def test_p_is_the_share_on_the_open_side(share, expected):
    customers = Trials(np.random.default_rng(0), True, print).split_customers(EMGrid(5, 6, 2), 300, share)
    assert (customers[:, 1] <= 2).sum() == expected


def test_bad_input_is_named(tmp_path):
    with pytest.raises(InputError, match="Use one of: full-ratios"):
        run_experiment("figure 3")
    with pytest.raises(InputError, match="`seed`"):
        run_experiments(tmp_path / "out", seed=-1)
    assert not (tmp_path / "out").exists()
