import subprocess
import sys
import warnings
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from matplotlib import rc_context
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Annotation, Text
from pyproj import Geod
from shapely.affinity import rotate

from emgrid_geo.maps import palette
from emgrid_geo.maps.figure import save_figure
from tests.maps.sketches import AWKWARD_NAMES, Sketch, colour_at, customers, depots, routes
from tests.support.needs import ROOT
from tests.support.towns import make_city


def test_things_are_painted_where_they_are():
    ring = shapely.box(-100, -100, 100, 100).difference(shapely.box(-50, -50, 50, 50))
    tall = [(shape, {"height_m": 150.0}) for shape in (ring, shapely.box(70, -20, 130, 20).reverse())]
    city = make_city((600, 400), buildings=tall, water=[shapely.box(-280, -5000, -200, 5000)])
    ax = Sketch({"depots": depots([(200, 100)]), "customers": customers([(200, -100)])}, city).plot()
    expected = {
        (-75, 0): palette.HEIGHTS[-1],
        (85, 0): palette.HEIGHTS[-1],  # two buildings overlap
        (0, 0): palette.PAPER,  # a courtyard
        (-240, 0): palette.WATER,
        (200, 100): palette.DEPOTS[0],
        (200, -100): palette.DEPOTS[0],
    }
    for spot, colour in expected.items():
        assert colour_at(ax, *spot) == pytest.approx(to_rgb(colour), abs=0.02), spot


@pytest.mark.parametrize("centre", [(11, 48), (151.2, -33.9), (18.9, 69.6)])
def test_the_scale_bar_is_true_both_across_and_up(centre):
    ax = make_city((3000, 2000), centre=centre).plot()
    ax.figure.canvas.draw()
    (bar,) = (line for line in ax.lines if line.get_gid() == "scale-bar")
    pixels = np.ptp(bar.get_transform().transform(bar.get_xydata())[:, 0])
    middle = ax.transData.transform(centre)
    assert "500 m" in [text.get_text() for text in ax.texts]
    for step in ((pixels, 0), (0, pixels)):
        far = ax.transData.inverted().transform(middle + step)
        assert Geod(ellps="WGS84").inv(*centre, *far)[2] == pytest.approx(500, rel=0.007)


def test_a_given_axes_gets_the_map_legend_and_credit():
    ax = Figure().subplots()
    assert Sketch({"routes": routes([[(0, 0), (100, 0)]])}).plot(ax) is ax
    texts = [text.get_text() for text in ax.findobj(Text)]
    assert "© OpenStreetMap contributors" in texts and "1 delivery" in " ".join(texts)


def test_labels_of_neighbouring_depots_do_not_meet():
    labels = [
        "exact, opt-p, s-opt-p, cmeb-p, best-f, opt-f",
        "cemb-p",
        "cmall-p",
        "cemb-f",
        "best in the airspace",
    ]
    ax = Sketch({"depots": depots([(0, 0), (1, 1), (2, -1), (-1, 2), (1, 0)], label=labels)}).plot()
    ax.figure.canvas.draw()
    notes = ax.findobj(Annotation)
    assert sorted(note.get_text().replace("\n", " ") for note in notes) == sorted(labels)
    boxes = [note.get_bbox_patch().get_window_extent() for note in notes]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_names_stay_text(tmp_path):
    names = [name for name in AWKWARD_NAMES if len(name) < 24]
    result = Sketch(
        {"depots": depots([(40 * n, 0) for n in range(len(names))], label=names)},
        totals=[("Name", name) for name in AWKWARD_NAMES],
    )
    save_figure(result, tmp_path / "plan.png")
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        result.plot().figure.savefig(tmp_path / "plan.svg")
    written = list(ElementTree.parse(tmp_path / "plan.svg").getroot().itertext())
    assert [written.count(name) + written.count(f"Name: {name}") for name in AWKWARD_NAMES] == [
        1 + (name in names) for name in AWKWARD_NAMES
    ]


def test_more_text_than_fits_is_counted_and_stays_on_the_sheet():
    figure = Sketch({}, warnings=tuple(f"Warning {n}: " + "word " * 30 for n in range(40))).plot().figure
    figure.canvas.draw()
    assert "more notes" in figure.texts[-1].get_text()
    assert all(
        figure.bbox.contains(*corner)
        for text in figure.texts
        for corner in text.get_window_extent().corners()
    )


def test_saving_repeats_itself_whatever_the_users_settings(tmp_path):
    result = Sketch({"depots": depots([(0, 0)])})
    save_figure(result, tmp_path / "first.png")
    with rc_context({"savefig.bbox": "tight", "font.family": "serif", "savefig.transparent": True}):
        save_figure(result, tmp_path / "second.png")
    assert (tmp_path / "first.png").read_bytes() == (tmp_path / "second.png").read_bytes()
    assert imread(tmp_path / "first.png").shape[1] > 1200


def test_saving_leaves_pyplot_alone(tmp_path):
    script = (
        "import sys; from emgrid_geo.maps.figure import save_figure; "
        "from tests.support.towns import grid_town; "
        "save_figure(grid_town(), sys.argv[1]); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "city.png"], cwd=ROOT, check=True)


def test_names_are_written_along_their_streets_without_touching():
    streets = [
        (shapely.LineString([(-900, y), (900, y + 600)]), {"name": f"Street {y}"}) for y in range(-600, 0, 15)
    ]
    streets += [(shapely.LineString([(0, 300), (20, 330)]), {"name": "Too short for its name"})]
    streets += [(shapely.LineString([(-900, 600), (0, 600)]), {"name": "東京通り"})]
    park = (shapely.box(-800, 100, -400, 500), {"name": "Park"})
    ax = make_city((2000, 1400), streets=streets, parks=[park]).plot()
    ax.figure.canvas.draw()  # a letter that the font lacks would be a warning, and so an error
    names = [text for text in ax.texts if text.get_text().startswith(("Street", "Park", "Too"))]
    assert len(names) > 5 and {"Park", "Street"} == {text.get_text().split()[0] for text in names}
    strips = []
    for text in names:
        angle = text.get_rotation()
        assert angle == pytest.approx(
            0 if text.get_text() == "Park" else np.degrees(np.arctan(1 / 3)), abs=0.5
        )
        text.set_rotation(0)
        strips.append(rotate(shapely.box(*text.get_window_extent().extents), angle))
    assert not any(one.intersects(other) for one, other in combinations(strips, 2))


def test_the_figure_says_where_each_depot_stands():
    figure = Sketch({"depots": depots([(0, 0), (90, 0)], near=["Mill Lane", "High Street"])}).plot().figure
    assert {"Depot 1: Mill Lane", "Depot 2: High Street"} <= {text.get_text() for text in figure.texts}


def test_the_figure_counts_the_route_checks_and_draws_a_conflict_red():
    flown = routes(
        [[(-300, 50), (300, 50)], [(-300, 50), (-300, 200)]], check=["conflict", "clear"], weight=40.0
    )
    ax = Sketch({"routes": flown}).plot()
    assert "1 clear, 1 in conflict" in [text.get_text() for text in ax.figure.texts]
    assert "Routes in conflict: 1" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert colour_at(ax, 0, 51.8) == pytest.approx(to_rgb(palette.CONFLICT), abs=0.02)
