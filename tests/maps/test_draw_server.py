"""`emgrid draw` served on loopback: it saves its own page's drawing, and nothing else."""

import json
import queue
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
import shapely
from shapely.geometry import mapping

import emgrid_geo as em
from emgrid_geo.maps.drawing.standalone import serve_draw_page
from emgrid_geo.readers.boundaries import read_area, read_no_fly
from tests.maps.sketches import place
from tests.support.browser import drag, open_tab
from tests.support.towns import CENTRE, grid_town

AREA = grid_town().area


def drawing(role="area", shape=AREA):
    feature = {"type": "Feature", "properties": {"role": role}, "geometry": mapping(shape)}
    return json.dumps({"type": "FeatureCollection", "features": [feature]})


def request(url, method="POST", path=None, body=None, **changed):
    """Ask as the page does, but for the headers that are `changed`."""
    parts = urlsplit(url)
    headers = {"Origin": f"http://{parts.netloc}", "X-Emgrid-Token": parts.path.strip("/")} | changed
    connection = HTTPConnection(parts.hostname, parts.port, timeout=30)
    try:
        path = path or parts.path + "save" * (method == "POST")
        connection.request(method, path, body, {name: value for name, value in headers.items() if value})
        reply = connection.getresponse()
        return reply.status, reply.read().decode()
    finally:
        connection.close()


@contextmanager
def serving(target, where=CENTRE):
    """Yield the page's address and the call that serves it, which is brought to its end afterwards."""
    addresses = queue.Queue()
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(serve_draw_page, target, where, announce=addresses.put)
        url = addresses.get(timeout=60)
        try:
            yield url, call
        finally:
            if not call.done():
                request(url, body=drawing())


def test_the_served_page_saves_its_drawing_and_a_later_one_goes_on_from_it(browser, tmp_path):
    target = tmp_path / "drawing.geojson"
    target.write_text(drawing())
    with serving(target, None) as (url, call), open_tab(browser, url) as tab:
        assert urlsplit(url).hostname == "127.0.0.1"
        with tab.page.expect_request("https://*tile.openstreetmap.org/**") as asked:
            tab.page.evaluate("map_emgrid.zoomOut(1, {animate: false}) && 0")
        assert asked.value.headers["referer"] == f"http://{urlsplit(url).netloc}/"
        tab.page.click(".leaflet-draw-draw-circle")
        drag(tab.page, tab.pixel(*place(100, 0)), tab.pixel(*place(200, 0)))
        tab.page.get_by_text("Save and finish").click()
        tab.page.get_by_text("The drawing is saved").wait_for()
        assert call.result(timeout=60) is True and tab.errors == []
    assert read_area(target).bounds == pytest.approx(AREA.bounds)
    assert read_no_fly(target).contains(shapely.Point(place(180, 0))).tolist() == [True]


def test_a_drawing_that_cannot_be_handed_over_is_downloaded_instead(browser, tmp_path):
    with serving(tmp_path / "drawing.geojson", AREA) as (url, call), open_tab(browser, url) as tab:
        request(url, body=drawing())
        call.result(timeout=60)
        with tab.page.expect_download() as download:
            tab.page.click("#export")
        assert read_area(json.loads(download.value.path().read_text())).bounds == pytest.approx(AREA.bounds)
        assert "has stopped" in tab.page.inner_text("#saved")


def test_only_its_own_page_is_answered_and_only_a_drawing_is_saved(tmp_path):
    target = tmp_path / "drawing.geojson"
    with serving(target) as (url, call):
        assert request(url, "GET")[0] == 200
        assert request(url, "GET", "/")[0] == request(url, "GET", Host="other.invalid")[0] == 403
        for changed in (
            {"Origin": "http://other.invalid"},
            {"Origin": None},
            {"Origin": "http://other.invalid", "Host": "other.invalid"},
            {"X-Emgrid-Token": "guessed"},
            {"X-Emgrid-Token": None},
            {"path": "/save"},
        ):
            assert request(url, body=drawing(), **changed)[0] == 403, changed
        for body in ("", "[1", '{"features": []}', '{"features": [1]}', drawing("border"), drawing("other")):
            assert request(url, body=body) == (
                400,
                "This is not a drawing of an area, a border or no-fly zones.",
            )
        assert request(url, **{"Content-Length": str(10**9)})[0] == 413
        assert not target.exists() and not call.done()
        assert request(url, body=drawing())[0] == 200 and call.result(timeout=60)
    assert target.read_text() == drawing()


def test_a_file_that_is_no_drawing_is_never_replaced(tmp_path):
    (tmp_path / "mine.geojson").write_text(json.dumps(mapping(AREA)))
    with pytest.raises(em.InputError, match="will not be replaced"):
        serve_draw_page(tmp_path / "mine.geojson", announce=pytest.fail)


def test_a_port_in_use_is_named_and_an_interrupt_saves_nothing(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(em.EMGridError, match="another port"):
        serve_draw_page(tmp_path / "drawing.geojson", port=taken.getsockname()[1], announce=pytest.fail)
    assert serve_draw_page(tmp_path / "drawing.geojson", announce=interrupt) is False
    assert not list(tmp_path.iterdir())
