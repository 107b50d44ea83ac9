"""Real osmnx against a stand-in server."""

import copy
import json
import os
import socket
from functools import partial
from pathlib import Path

import osmnx
import pytest
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.base.errors import DownloadError
from emgrid_geo.base.record import quietly
from emgrid_geo.readers import servers
from emgrid_geo.readers.osm import download
from emgrid_geo.readers.osm.land_use import AREA_KINDS
from emgrid_geo.readers.osm.structures import STRUCTURE_TAGS
from tests.support.needs import BBOXES, shared
from tests.support.osm import Sketch, box_area, sketch_town
from tests.support.overpass import asked_outline, select, serving
from tests.support.towns import lonlat

AREA = box_area(540, 340)
TOWN = sketch_town()
PARTIAL = (200, {"elements": TOWN.elements[:30], "remark": "runtime error: open64: the server is too busy"})


@pytest.fixture
def waits(monkeypatch):
    """The pauses that were asked for. None is made."""
    asked = []
    monkeypatch.setattr(servers.time, "sleep", lambda seconds: seconds and asked.append(seconds))
    return asked


@pytest.fixture
def server(monkeypatch, tmp_path, waits):
    monkeypatch.chdir(tmp_path)
    # osmnx searches PROJ's whole database for the UTM zone of every query.
    monkeypatch.setattr(
        GeoDataFrame, "estimate_utm_crs", lambda table: f"EPSG:{32631 + int(table.total_bounds[0] // 6)}"
    )
    with serving(partial(select, TOWN.elements)) as stand_in:
        monkeypatch.setenv("EMGRID_OVERPASS_URL", stand_in.url)
        monkeypatch.setenv("EMGRID_NOMINATIM_URL", stand_in.url)
        yield stand_in


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return em.City.read(TOWN.save(tmp_path_factory.mktemp("town") / "town.osm"), AREA)


def cached():
    return sorted(Path(os.environ["EMGRID_CACHE_DIR"]).glob("*"))


@pytest.mark.parametrize(
    ("name", "streets", "features"),
    [
        ("chicago", "streets", "south_loop_buildings"),
        ("wuerzburg", "wuerzburg", "wuerzburg"),
    ],
)
def test_recorded_replies_give_the_city_that_their_files_give(server, name, streets, features):
    files = [shared(f"cities/{name}/{stem}.overpass.json") for stem in (streets, features)]
    replies = {
        '["highway"': files[0].read_bytes(),
        "'building'": files[1].read_bytes(),
        "aeroway": {"elements": []},
    }
    server.answer = lambda query: next(reply for mark, reply in replies.items() if mark in query)
    with quietly():
        city = em.City.download(BBOXES[name])
        assert city == em.City.read(files, BBOXES[name])
    assert len(city.streets) > 100


def test_the_queries_ask_for_all_that_a_file_would_give(server, tmp_path):
    sketch = sketch_town()
    for size, tags in enumerate(
        [
            {"building:part": "yes", "height": "200"},
            {"natural": "water"},
            {"waterway": "river"},
            {"leisure": "park"},
            {"natural": "coastline"},
            {"highway": "primary", "tunnel": "yes", "covered": "yes", "layer": "-1"},
            {"highway": "pedestrian"},  # joined to no other street, like a bank without a bridge
        ],
        start=1,
    ):
        sketch.way(shapely.box(1, 1, 1 + size, 1 + size), tags)
    sketch.node((0, 0), {"building": "yes"})
    structures = [{key: value} for key, values in STRUCTURE_TAGS.items() for value in values]
    for place, tags in enumerate(structures):
        sketch.node((place, 400), tags)
    sketch.way([(0, 9), (9, 9)], {"railway": "tram"})
    sketch.node((0, 5), {"amenity": "pharmacy"})
    sketch.node((0, 5100), {"aeroway": "helipad"})
    server.answer = partial(select, sketch.elements)
    city = em.City.download(AREA)
    assert city == em.City.read(sketch.save(tmp_path / "town.osm"), AREA)
    assert [len(table) for table in (city.streets, city.buildings, city.water, city.parks)] == [12, 16, 3, 1]
    new_tables = (city.structures, city.railways, city.places, city.aerodromes)
    assert [len(table) for table in new_tables] == [len(structures), 1, 1, 1]
    margin = city.frame.to_lonlat(city.metric.area.buffer(100))
    assert [asked_outline(fields["data"]).covers(margin) for _, fields in server.requests] == [True] * 3
    assert {path for path, _ in server.requests} == {"/api/interpreter"}


@pytest.mark.parametrize(
    "mishap",
    [
        (429, b"busy"),
        (504, b"gateway"),
        PARTIAL,
        (200, b'{"elements": [{"ty'),
        (200, b"{}", {"Content-Length": 99}),
    ],
)
def test_a_passing_mishap_is_waited_out_in_plain_sight(server, town, capsys, mishap):
    server.mishaps = [mishap, mishap]
    assert em.City.download(AREA) == town
    assert capsys.readouterr().err.count("Trying again in") == 2


@pytest.mark.parametrize(
    ("mishap", "attempts", "message"),
    [
        ((429, b"busy"), 5, "after 5 attempts.*429"),
        (PARTIAL, 3, "only part of the data.*too busy"),
        ((403, b"no"), 1, "403"),
        ((406, b"no"), 1, "406.*refuses this client.*User-Agent"),
        ((200, {"hello": 1}), 1, "did not answer as an Overpass server"),
        ((200, [1]), 1, "did not answer as an Overpass server"),
    ],
)
def test_a_lasting_mishap_ends_in_an_error_and_nothing_is_kept(server, mishap, attempts, message):
    server.mishaps = [mishap] * 50
    with pytest.raises(DownloadError, match=f"{message}.*City.read"):
        em.City.download(AREA)
    assert (len(server.requests), cached()) == (attempts, [])


def test_a_429_is_followed_by_30_seconds_or_by_what_it_asks_up_to_a_minute(server, waits):
    server.mishaps = [
        (429, b"", headers) for headers in ({}, {"Retry-After": 7}, {"Retry-After": 45}, {"Retry-After": 999})
    ]
    em.City.download(AREA)
    assert waits == [30, 30, 45, 60]


def test_both_servers_are_told_who_asks(server):
    server.add_place("Town", shapely.box(*AREA))
    em.City.download("Town")
    (agent,) = server.user_agents
    assert agent.startswith(f"emgrid-geo/{em.__version__}") and "osmnx" not in agent.lower()


def test_a_broken_download_resumes_at_the_tile_where_it_broke(server, town, monkeypatch):
    monkeypatch.setattr(download, "TILE_M", 600)
    respond = server.respond
    server.respond = lambda *request: respond(*request) if len(server.requests) < 5 else (403, b"")
    with pytest.raises(DownloadError, match="goes on from there"):
        em.City.download(AREA)
    server.respond = respond
    assert em.City.download(AREA) == town
    queries = [fields["data"] for _, fields in server.requests]
    assert len(queries) == len(set(queries)) == 2 * 4 + 1
    tiles = [asked_outline(query) for query in queries if "'building'" in query]
    assert shapely.union_all(tiles).covers(town.area) and not any(tile.covers(town.area) for tile in tiles)


@pytest.mark.parametrize(
    "remark", ["Query timed out in query at line 1", "Query run out of memory using about 2048 MB"]
)
def test_a_tile_that_is_too_much_is_split_and_never_asked_for_again(server, town, waits, remark):
    def answer(query):
        if "'building'" in query and asked_outline(query).covers(town.area):
            return {"elements": TOWN.elements[:30], "remark": f"runtime error: {remark}"}
        return select(TOWN.elements, query)

    server.answer = answer
    assert em.City.download(AREA) == em.City.download(AREA) == town
    queries = [fields["data"] for _, fields in server.requests]
    assert (len(queries), len(set(queries)), waits) == (3 + 4, 3 + 4, [])


def test_splitting_comes_to_an_end(server):
    server.answer = lambda _: {"elements": [], "remark": "runtime error: Query timed out"}
    with pytest.raises(DownloadError, match=r"even for a small tile.*timed out"):
        em.City.download(AREA)
    assert len(server.requests) == 1 + download.MOST_SPLITS


def test_terrain_that_cannot_be_read_is_refused_before_any_request(server):
    with pytest.raises(em.InputError, match=r"missing\.tif"):
        em.City.download(AREA, terrain="missing.tif")
    assert server.requests == []


def test_a_best_match_that_is_a_point_takes_only_an_outline_that_holds_it(server):
    server.add_place("Town", lonlat(shapely.Point(0, 0)), "Town, Bavaria")
    server.add_place("Town", shapely.box(-87.64, 41.87, -87.62, 41.89), "Town, Illinois")
    with pytest.raises(
        em.InputError, match=r"Town, Bavaria.*no outline.*10\.9866,47\.9910,11\.0134,48\.0090"
    ):
        download.geocode_area("Town")
    server.add_place("Town", shapely.box(*AREA))
    assert download.geocode_area("Town").equals(shapely.box(*AREA))


def test_a_geocoder_that_answers_nonsense_is_an_error(server):
    server.mishaps = [(200, [{"hello": 1}])]
    with pytest.raises(DownloadError, match="did not answer as Nominatim does"):
        download.geocode_area("Town")


def test_a_server_that_is_gone_is_an_error(server):
    with serving(None) as gone:
        pass
    with pytest.raises(DownloadError, match="cannot be reached"):
        em.City.download(AREA, overpass_url=gone.url)
    with pytest.raises(em.InputError, match="https://"):
        em.City.download(AREA, overpass_url="overpass")


def test_the_cache_spares_a_second_download_and_leaves_the_working_folder_alone(server, town):
    assert em.City.download(AREA) == em.City.download(AREA) == town
    assert (len(server.requests), len(cached()), list(Path().iterdir())) == (3, 3, [])


def test_a_truncated_or_old_cache_entry_is_downloaded_again(server, town):
    em.City.download(AREA)
    first, second, _ = cached()
    first.write_bytes(first.read_bytes()[:30])
    os.utime(second, (0, 0))
    assert em.City.download(AREA) == town
    assert len(server.requests) == 5


def test_an_empty_reply_hints_at_the_order_and_is_not_cached(server, town):
    server.mishaps = [(200, {"elements": []})] * 3
    with pytest.raises(em.InputError, match="longitude first"):
        em.City.download(AREA)
    assert em.City.download(AREA) == town


def test_streets_without_buildings_are_enough_for_a_grid(server):
    server.answer = partial(select, TOWN.nodes + TOWN.ways[:10])
    grid = em.fit_grid(em.City.download(AREA), "all-urban")
    assert sorted([grid.rows, grid.cols]) == [4, 6]


def test_the_cache_is_in_the_users_cache_folder(monkeypatch, tmp_path):
    monkeypatch.delenv("EMGRID_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    servers.write_cache([1], "key")
    assert [path.parent.name for path in tmp_path.rglob("*.json.gz")] == ["emgrid-geo"]


def test_a_cache_that_cannot_be_written_costs_nothing(server, town, monkeypatch, capsys):
    Path("file").touch()
    monkeypatch.setenv("EMGRID_CACHE_DIR", "file/cache")
    assert em.City.download(AREA) == town
    assert "not cached" in capsys.readouterr().err


@pytest.mark.parametrize("mishaps", [[], [(403, b"")]])
def test_osmnx_is_left_as_it_was_and_its_own_server_setting_counts(server, monkeypatch, mishaps):
    seen = []
    monkeypatch.delenv("EMGRID_OVERPASS_URL")
    monkeypatch.setattr(osmnx.settings, "overpass_url", server.url)
    monkeypatch.setattr(
        osmnx.settings, "requests_kwargs", {"hooks": {"response": lambda *_, **__: seen.append(1)}}
    )

    def state():
        return {
            name: copy.copy(getattr(osmnx.settings, name)) for name in osmnx.settings.__annotations__
        }, socket.getaddrinfo

    before, server.mishaps = state(), list(mishaps)
    if mishaps:
        with pytest.raises(DownloadError):
            em.City.download(AREA)
    else:
        em.City.download(AREA)
    assert state() == before
    assert len(seen) == len(server.requests) > 0


def test_a_place_is_geocoded_once_and_its_name_never_enters_a_query(server, town):
    name = '"];node(1);out;// {{7*7}}'
    server.add_place(name, shapely.box(*AREA))
    assert em.City.download(name) == em.City.download(name) == town
    (_, search), *queries = server.requests
    assert (search["q"], len(queries)) == (name, 3)
    assert "7*7" not in json.dumps(queries)


@pytest.mark.parametrize(("place", "message"), [("Atlantis", "No place named"), ("Siberia", "limit")])
def test_a_place_that_cannot_be_used_is_refused_before_any_query(server, place, message):
    server.add_place("Siberia", shapely.box(60, 50, 140, 70))
    with pytest.raises(em.InputError, match=message):
        em.City.download(place)
    assert [path for path, _ in server.requests] == ["/api/search"]


@pytest.mark.parametrize("area", [(41.87, -87.64, 41.88, -87.62), (0, 0, 5, 5), "aera.geojson", "1,2,3"])
def test_a_bad_area_is_refused_before_any_request(server, area):
    with pytest.raises(em.InputError):
        em.City.download(area)
    assert server.requests == []


def test_a_preset_downloads_its_area(server):
    server.answer = partial(select, Sketch().elements)
    with pytest.raises(em.InputError, match="no streets"):
        em.load_preset("New York").city()
    assert asked_outline(server.requests[0][1]["data"]).covers(shapely.box(*BBOXES["new_york"]))


def test_a_download_brings_land_use_road_rules_and_whatever_states_a_height(server, tmp_path):
    town = sketch_town()
    tags = [{key: value} for each in AREA_KINDS.values() for key, values in each.items() for value in values]
    for number, each in enumerate(tags):
        town.way(shapely.box(-55, number, -45, number + 1), each)
    for number, key in enumerate(("height", "est_height", "min_height", "building:min_level")):
        town.node((-50, -10 * number - 10), {key: "12"})
    town.node((0, 0), {"natural": "tree"})
    town.way([(0, 0), (9, 9)], {"natural": "tree_row"})
    town.way([(9, 0), (0, 9)], {"highway": "service", "oneway": "yes", "maxspeed": "20", "motorcar": "no"})
    server.answer = partial(select, town.elements)
    city = em.City.download(AREA)
    assert (len(city.land_use), len(city.structures), city.lacks) == (len(tags) + 2, 4, ())
    assert city == em.City.read(town.save(tmp_path / "town.osm"), AREA)


def test_the_server_runs_out_of_time_before_the_socket_does(server, monkeypatch):
    monkeypatch.setattr(osmnx.settings, "requests_timeout", 40)
    em.City.download(AREA)
    assert all("[timeout:30]" in fields["data"] for _, fields in server.requests)
