from emgrid_geo.base.notices import Notice, Rank
from emgrid_geo.maps.scene.compose import compose
from emgrid_geo.maps.summary import decisive_gists
from tests.maps.sketches import Sketch, customers

WARNINGS = (
    Notice("Left out 2 ways (7, 9).", Rank.HOUSEKEEPING),
    Notice("A depot was moved."),
    Notice("3 routes are unchecked (see `check`). Try --unknown-heights avoid.", Rank.DECISIVE),
)


def test_the_card_in_a_notebook_has_the_answer_then_what_decides_then_the_rest():
    card = Sketch({}, totals=[(f"Fact {n}", "") for n in range(1, 9)], warnings=WARNINGS)._repr_html_()
    places = [card.index(words) for words in ("Fact 5", "unchecked", "Fact 6", "was moved", "1 more note")]
    assert places == sorted(places) and "7, 9" not in card


def test_the_panel_shows_only_the_gist_of_what_decides():
    assert decisive_gists(WARNINGS) == ["3 routes are unchecked."]


def test_a_customer_whose_drop_is_unsafe_says_so():
    sketch = Sketch({"customers": customers([(0, 0), (50, 0)], ground=["trees", "street"])})
    (dots,) = next(group.marks for group in compose(sketch).groups if group.name == "customers")
    assert "Unsafe ground at its drop: trees" in dots.text(0) and "Unsafe" not in dots.text(1)
