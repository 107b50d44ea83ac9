"""Download map data and look up place names on OpenStreetMap's servers, through osmnx."""

import math
import os
import re
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import osmnx
import requests
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import DownloadError, InputError
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.progress import announce, progress
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.readers.area import checked_area
from emgrid_geo.readers.features import AERODROME_MARGIN_M, STRUCTURE_MARGIN_M, Features, surroundings
from emgrid_geo.readers.osm.assemble import assemble_features
from emgrid_geo.readers.osm.overpass import Reply, failure_remark, is_reply, overpass_elements
from emgrid_geo.readers.osm.tags import AERODROME_FILTER, STREET_CLASSES, TagFilter, feature_filter
from emgrid_geo.readers.servers import (
    USER_AGENT,
    AttemptError,
    check_status,
    read_cache,
    server_url,
    with_retries,
    write_cache,
)

TILE_M = 3_500.0
"""No query for streets or buildings is wider than this, so that a broken download loses little."""
MOST_SPLITS = 3
"""A tile that is too much for the server is quartered, and its quarters again, this many times."""
QUERY_TIME_SHARE = 0.75
"""The share of the socket's time-out that the server gets. The rest is for its queue and for saying so."""

_STREET_FILTER = f'["highway"~"^({"|".join(STREET_CLASSES)})$"]'
_TOO_MUCH = re.compile(r"out of memory|timed out", re.IGNORECASE)
_SPLIT = "split"
_OVERLAP_DEG = 1e-5
_settings_lock = threading.RLock()


class _TileTooLargeError(Exception):
    """The server ran out of time or memory, and would again for the same query."""


@dataclass
class _Query:
    """One kind of data from one server, fetched tile by tile. Without `tags`, it is the streets."""

    url: str
    what: str
    tags: TagFilter | None

    def __post_init__(self) -> None:
        self.has_data, self._empty_keys = False, list[tuple[str, ...]]()

    def replies(self, tile: BaseGeometry, splits_left: int = MOST_SPLITS) -> Iterator[Reply]:
        """Yield the replies for a tile: from the cache, from the server, or else those of its quarters."""
        key = (self.url, tile.wkt, str(self.tags or _STREET_FILTER), osmnx.settings.overpass_settings)
        replies = _cached(key)
        if replies is None:
            replies = self._fetch(tile, may_split=splits_left > 0)
            if replies == _SPLIT or any(reply["elements"] for reply in replies):
                _keep(replies, key)
            else:
                self._empty_keys.append(key)
        if replies == _SPLIT:
            for quarter in _cut_into(tile, 2, 2):
                yield from self.replies(quarter, splits_left - 1)
        else:
            self.has_data |= any(reply["elements"] for reply in replies)
            yield from replies

    def keep_empty_replies(self) -> None:
        """An empty reply may be a server's bad moment, so it is cached only once others came whole."""
        for key in self._empty_keys:
            _keep([], key)

    def _fetch(self, tile: Any, *, may_split: bool) -> Any:
        def request() -> None:
            # This is how osmnx stops in cache-only mode, and how it refuses JSON of another kind.
            with suppress(InterruptedError, ValueError):
                if self.tags is None:
                    osmnx.graph_from_polygon(tile, custom_filter=_STREET_FILTER, retain_all=True)
                else:
                    osmnx.features_from_polygon(tile, self.tags)

        host = urlsplit(self.url).hostname
        settings = {"overpass_url": self.url, "cache_only_mode": True, "overpass_settings": _query_settings()}
        try:
            replies = _send(request, settings, what=self.what, url=self.url, remedy=_remedy())
        except _TileTooLargeError as error:
            if not may_split:
                raise DownloadError(
                    f"Could not download {self.what}: {host} sent only part of the data, even for a small "
                    f"tile ({error}). {_remedy()}"
                ) from error
            announce(f"{host} sent only part of the data ({error}). Asking again in smaller tiles.")
            return _SPLIT
        if not replies or not all(map(is_reply, replies)):
            raise DownloadError(f"{host} did not answer as an Overpass server does. {_remedy()}")
        return replies


def download_features(area: BaseGeometry, overpass_url: str | None) -> Features:
    """Download the tables of an area. The replies go the same way as a file does, so the two agree."""
    url = server_url(overpass_url or os.environ.get("EMGRID_OVERPASS_URL") or osmnx.settings.overpass_url)
    url = url.removesuffix("/interpreter")
    streets, features = (
        _Query(url, "streets", None),
        _Query(url, "buildings and other features", feature_filter()),
    )
    aerodromes = _Query(url, "aerodromes", AERODROME_FILTER)
    work = [(query, tile) for tile in _tiles(area) for query in (streets, features)]
    work.append((aerodromes, _outline(area, AERODROME_MARGIN_M * 1.05)))

    def replies() -> Iterator[Reply]:
        with progress("Downloading map data", total=len(work)) as advance:
            for query, tile in work:
                yield from query.replies(tile)
                advance()

    elements = overpass_elements(replies())
    for query in (streets, features, aerodromes):
        if query.has_data or (query is aerodromes and streets.has_data):
            query.keep_empty_replies()
    return assemble_features(elements, area, "Overpass's reply")


def geocode_area(name: str) -> BaseGeometry:
    """Return the outline of the place that Nominatim finds best for the name."""
    url = server_url(os.environ.get("EMGRID_NOMINATIM_URL") or osmnx.settings.nominatim_url)
    key = (url, "best match", name)

    def request() -> None:
        # osmnx would take the first outline, wherever it lies, so only its request is used.
        with suppress(TypeError, ValueError, LookupError):
            osmnx.geocode_to_gdf(name)

    if (found := _cached(key)) is None:
        remedy = "Try again later, or give the area as a box or a polygon."
        with progress("Looking up the place"):
            replies = _send(
                request, {"nominatim_url": url}, what="the place's outline", url=url, remedy=remedy
            )
        try:
            found = _best_outline(name, replies[0])
        except InputError:
            raise
        except (TypeError, ValueError, LookupError, AttributeError, shapely.errors.ShapelyError) as error:
            raise DownloadError(
                f"{urlsplit(url).hostname} did not answer as Nominatim does. {remedy}"
            ) from error
        _keep(found, key)
    announce(f"Found {found[0]}.")
    return checked_area(shapely.from_wkb(found[1]))


def _best_outline(name: str, matches: list[dict[str, Any]]) -> list[str]:
    """Return the name and WKB of the best match; if that is no outline, of the best outline that holds it."""
    if not matches:
        raise InputError(
            f"No place named {name!r} was found. Add its city and country, or give a box or a polygon."
        )
    shapes = [
        shapely.make_valid(shapely.geometry.shape(match["geojson"]), method="structure")
        if "geojson" in match
        else shapely.Point(float(match["lon"]), float(match["lat"]))
        for match in matches
    ]
    spot = shapes[0].point_on_surface()
    for match, shape in zip(matches, shapes, strict=True):
        if shape.area and shape.intersects(spot):
            return [str(match.get("display_name", name)), shape.wkb_hex]
    box = ",".join(f"{edge:.4f}" for edge in surroundings(spot, 1_000).bounds)
    raise InputError(
        f"The best match for {name!r} is {matches[0].get('display_name', name)}, which is mapped as a point "
        f"or a line and has no outline. Give a polygon or a box; this one reaches 1 km round it: {box}. "
        "If another place is meant, add its city and country."
    )


def _outline(area: BaseGeometry, margin_m: float) -> BaseGeometry:
    """The outline is repeated in every clause of a query, so it gets few corners."""
    return surroundings(area, margin_m + 50).convex_hull.simplify(0.0003)


def _tiles(area: BaseGeometry) -> list[BaseGeometry]:
    outline, needed = _outline(area, STRUCTURE_MARGIN_M), surroundings(area, STRUCTURE_MARGIN_M)
    west, south, east, north = LocalFrame.centred_on(area).to_metres(outline).bounds
    tiles = _cut_into(outline, math.ceil((east - west) / TILE_M), math.ceil((north - south) / TILE_M))
    return [tile for tile in tiles if tile.intersects(needed)]


def _cut_into(outline: BaseGeometry, columns: int, rows: int) -> list[BaseGeometry]:
    """The tiles overlap a little, since a query rounds its corners."""
    west, south, east, north = outline.bounds
    spans = product(
        pairwise(np.linspace(south, north, rows + 1)), pairwise(np.linspace(west, east, columns + 1))
    )
    boxes = [shapely.box(xs[0], ys[0], xs[1] + _OVERLAP_DEG, ys[1] + _OVERLAP_DEG) for ys, xs in spans]
    return [tile for tile in shapely.intersection(outline, boxes) if tile.area]


def _query_settings() -> str:
    """osmnx gives query and socket one time-out, so it never hears that a tile is too large."""
    seconds = max(1, int(QUERY_TIME_SHARE * osmnx.settings.requests_timeout))
    return osmnx.settings.overpass_settings.replace("{timeout}", str(seconds))


def _cached(key: tuple[str, ...]) -> Any:
    return read_cache(*key) if osmnx.settings.use_cache else None


def _keep(content: object, key: tuple[str, ...]) -> None:
    if osmnx.settings.use_cache:
        write_cache(content, *key)


def _send(
    request: Callable[[], None], settings: dict[str, Any], *, what: str, url: str, remedy: str
) -> list[Any]:
    """Run an osmnx `request` under these `settings`, and return the JSON of each reply that it got."""

    def attempt() -> list[Any]:
        replies: list[Any] = []

        def inspect(response: requests.Response, **_: object) -> None:
            if not response.is_redirect:
                replies.append(_whole_reply(response))

        with _osmnx_settings(inspect, settings):
            request()
        return replies

    return with_retries(attempt, what=what, url=url, remedy=remedy)


def _whole_reply(response: requests.Response) -> Any:
    """osmnx would retry a busy server for ever, and would take a partial reply for a success."""
    check_status(response)
    try:
        reply = response.json()
    except ValueError as error:
        raise AttemptError("sent a reply that is cut short or is not JSON", retries=2) from error
    if isinstance(reply, dict) and (remark := failure_remark(reply)):
        if _TOO_MUCH.search(remark):
            raise _TileTooLargeError(remark)
        raise AttemptError(f"sent only part of the data ({remark})", retries=2)
    return reply


def _remedy() -> str:
    from_file = spelled(python="`City.read`", command=option("osm"))
    return (
        "What has arrived is cached, so the same call goes on from there. "
        f"Try again later or with a smaller area, name another server with {option('overpass_url')}, "
        f"or read a file with {from_file}."
    )


@contextmanager
def _osmnx_settings(hook: Callable[..., None], settings: dict[str, Any]) -> Iterator[None]:
    with _settings_lock:
        theirs = osmnx.settings.requests_kwargs
        their_hooks = theirs.get("hooks", {}).get("response", [])
        hooks = [*(their_hooks if isinstance(their_hooks, list) else [their_hooks]), hook]
        ours = settings | {
            "requests_kwargs": theirs | {"hooks": {"response": hooks}},
            "http_user_agent": USER_AGENT,
            "http_referer": USER_AGENT,
            "use_cache": False,  # its cache keeps empty replies for ever and is not written atomically
            "overpass_rate_limit": False,  # its polling of /status can loop, or wait a minute in silence
            "doh_url_template": None,  # no name is looked up at a resolver that the user did not choose
        }
        before, resolver = {name: getattr(osmnx.settings, name) for name in ours}, socket.getaddrinfo
        vars(osmnx.settings).update(ours)
        try:
            yield
        finally:
            vars(osmnx.settings).update(before)
            socket.getaddrinfo = resolver  # osmnx replaces it for the whole process
