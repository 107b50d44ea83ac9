"""Terrarium tiles from a stand-in on loopback."""

import io
import json
import threading
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from PIL import Image

from emgrid_geo.base.errors import DownloadError
from emgrid_geo.city.terrain.terrain import load_terrain
from emgrid_geo.cli import main
from emgrid_geo.readers import servers
from tests.support.towns import grid_town, make_city
from tests.terrain.ground import FRAME


def ground(lon, lat):
    return 300 + 9000 * (lon - 11) - 7000 * (lat - 48)


@cache
def tile(zoom, x, y):
    column, row = (
        np.meshgrid(*[(np.arange(256) + 0.5) / 256] * 2) + np.array([x, y])[:, None, None]
    ) / 2**zoom
    code = (ground(360 * column - 180, np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * row))))) + 32768) * 256
    colours = np.dstack([code // 65536, code // 256 % 256, code % 256]).astype(np.uint8)
    Image.fromarray(colours).save(image := io.BytesIO(), "PNG", compress_level=1)
    return image.getvalue()


@pytest.fixture
def server(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            stand_in.asked.append((self.path, self.headers["User-Agent"]))
            mishap = stand_in.mishaps.pop(0) if stand_in.mishaps else None
            status, body = mishap or (200, tile(*map(int, self.path.removesuffix(".png").split("/")[-3:])))
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as stand_in:
        stand_in.asked, stand_in.mishaps, stand_in.url = (
            [],
            [],
            f"http://127.0.0.1:{stand_in.server_port}/tiles",
        )
        monkeypatch.setenv("EMGRID_TERRAIN_URL", stand_in.url + "/{z}/{x}/{y}.png")
        monkeypatch.setattr(servers, "WAITS_S", (0, 0, 0, 0))
        thread = threading.Thread(target=stand_in.serve_forever, args=(0.02,))
        thread.start()
        yield stand_in
        stand_in.shutdown()
        thread.join()


@pytest.fixture(scope="module")
def town():
    return make_city((900, 900))


def test_tiles_give_the_ground_with_credit_and_are_cached(server, town, monkeypatch):
    terrain = load_terrain("download", town)
    points = np.random.default_rng(0).uniform(-900, 900, (2000, 2))
    np.testing.assert_allclose(terrain.heights(points), ground(*FRAME.unproject(points).T), atol=0.1)
    assert "Mapzen" in terrain.credit
    assert 4 <= len(asked := list(server.asked)) <= 9
    assert all("emgrid" in agent for _, agent in asked)
    monkeypatch.setenv("EMGRID_TERRAIN_URL", server.url + "/")
    assert load_terrain("download", town).to_record() == terrain.to_record()
    assert server.asked == asked


def test_a_busy_server_and_a_broken_tile_are_tried_again(server, town):
    server.mishaps = [(200, tile(14, 1, 1)[:200]), (503, b"")]
    assert load_terrain("download", town).unknown_share == 0
    assert server.asked[0] == server.asked[2] != server.asked[3]


def test_retries_end_and_the_next_download_resumes(server, town):
    server.mishaps = [None, *[(503, b"")] * 5]
    with pytest.raises(DownloadError, match=r"terrain, after 5 attempts.*503.*elevation file"):
        load_terrain("download", town)
    load_terrain("download", town)
    assert server.asked.count(server.asked[0]) == 1


def test_an_ordinary_map_tile_is_not_taken_for_heights(server, town):
    Image.new("RGB", (256, 256), "beige").save(image := io.BytesIO(), "PNG")
    server.mishaps = [(200, image.getvalue())]
    with pytest.raises(DownloadError, match="not a Terrarium tile"):
        load_terrain("download", town)


def test_the_command_fetches_terrain_only_when_asked_and_credits_it(server, tmp_path):
    saved = grid_town(3, 3, tall_from_x=1000).save(tmp_path / "town.emgrid")
    command = [
        "plan",
        "--osm",
        str(saved),
        "--model",
        "airspace",
        "--missions",
        "--out",
        str(out := tmp_path / "out"),
    ]
    for flags in ([], ["--terrain", "download"]):
        with pytest.raises(SystemExit, match="0"):
            main(command + flags)
        assert (
            bool(server.asked)
            == bool(flags)
            == bool(json.loads((out / "summary.json").read_text())["terrain"])
        )
        assert ("flat ground is assumed" in (out / "missions/README.txt").read_text()) != bool(flags)
    for name in ("summary.json", "map.html", "flights.kml", "missions/CREDIT.txt", "plan.gpkg"):
        assert b"Mapzen" in (out / name).read_bytes(), name
