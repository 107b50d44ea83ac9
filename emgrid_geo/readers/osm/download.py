"""Map data and place names from OpenStreetMap's servers, through osmnx."""

import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

import osmnx
import requests
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import DownloadError, InputError
from emgrid_geo.base.progress import announce, progress
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.readers.area import checked_area
from emgrid_geo.readers.features import MARGIN_M, Features, surroundings
from emgrid_geo.readers.osm.assemble import assemble
from emgrid_geo.readers.osm.overpass import Reply, failure_remark, is_reply, overpass_elements
from emgrid_geo.readers.osm.tags import STREET_CLASSES, feature_tags
from emgrid_geo.readers.servers import (
    USER_AGENT,
    Answer,
    AttemptError,
    check_status,
    read_cache,
    server_url,
    with_retries,
    write_cache,
)

_STREET_FILTER = f'["highway"~"^({"|".join(STREET_CLASSES)})$"]'
_settings_lock = threading.RLock()


def download_features(area: BaseGeometry, overpass_url: str | None) -> Features:
    """osmnx builds and sends the queries. The replies then go the same way as a file, so the two agree."""
    url = server_url(overpass_url or os.environ.get("EMGRID_OVERPASS_URL") or osmnx.settings.overpass_url)
    url = url.removesuffix("/interpreter")
    # The outline is repeated in every clause of a query, so it gets few corners.
    outline: Any = surroundings(area, MARGIN_M + 50).convex_hull.simplify(0.0003)
    queries: dict[str, Callable[[], object]] = {
        "streets": lambda: osmnx.graph_from_polygon(outline, custom_filter=_STREET_FILTER, retain_all=True),
        "buildings, water and parks": lambda: osmnx.features_from_polygon(outline, feature_tags()),
    }
    replies = [reply for what, query in queries.items() for reply in _replies(what, query, url, outline.wkt)]
    return assemble(overpass_elements(replies), area, "The download")


def geocode_area(name: str) -> BaseGeometry:
    """The outline of a place, from Nominatim."""
    url = server_url(os.environ.get("EMGRID_NOMINATIM_URL") or osmnx.settings.nominatim_url)

    def look_up() -> list[str]:
        try:
            place = osmnx.geocode_to_gdf(name).iloc[0]
        except (TypeError, ValueError, LookupError) as error:
            raise InputError(
                f"No place named {name!r} has an outline. "
                "Add its city and country, or give a box or a polygon."
            ) from error
        return [str(place.get("display_name", name)), place.geometry.wkb_hex]

    found: Any = read_cache(url, name) if osmnx.settings.use_cache else None
    if found is None:
        remedy = "Try again later, or give the area as a box or a polygon."
        found, _ = _send(look_up, what="the place's outline", url=url, remedy=remedy, nominatim_url=url)
        if osmnx.settings.use_cache:
            write_cache(found, url, name)
    announce(f"Found {found[0]}.")
    return checked_area(shapely.make_valid(shapely.from_wkb(found[1]), method="structure"))


def _replies(what: str, query: Callable[[], object], url: str, outline: str) -> list[Reply]:
    key = (url, what, outline, _STREET_FILTER, str(feature_tags()), osmnx.settings.overpass_settings)
    if osmnx.settings.use_cache and (kept := read_cache(*key)):
        return list(kept)

    def fetch() -> None:
        # This is how osmnx stops in cache-only mode, and how it refuses JSON of another kind.
        with suppress(InterruptedError, ValueError):
            query()

    _, replies = _send(fetch, what=what, url=url, remedy=_remedy(), overpass_url=url, cache_only_mode=True)
    if not replies or not all(map(is_reply, replies)):
        raise DownloadError(
            f"{urlsplit(url).hostname} did not answer as an Overpass server does. {_remedy()}"
        )
    # An empty reply may be a server's bad moment, so it is asked for again next time.
    if osmnx.settings.use_cache and any(reply["elements"] for reply in replies):
        write_cache(replies, *key)
    return replies


def _send(
    request: Callable[[], Answer], *, what: str, url: str, remedy: str, **settings: Any
) -> tuple[Answer, list[Any]]:
    """Run an osmnx `request` under these `settings`. Return its result and the JSON of each reply."""

    def attempt() -> tuple[Answer, list[Any]]:
        replies: list[Any] = []

        def inspect(response: requests.Response, **_: object) -> None:
            if not response.is_redirect:
                replies.append(_whole_reply(response))

        with progress(f"Downloading {what}"), _osmnx_settings(inspect, settings):
            return request(), replies

    return with_retries(attempt, what=what, url=url, remedy=remedy)


def _whole_reply(response: requests.Response) -> Any:
    """osmnx would retry a busy server for ever, and would take a partial reply for a success."""
    check_status(response)
    try:
        reply = response.json()
    except ValueError as error:
        raise AttemptError("sent a reply that is cut short or is not JSON", retries=2) from error
    if isinstance(reply, dict) and (remark := failure_remark(reply)):
        raise AttemptError(f"sent only part of the data ({remark})", retries=2)
    return reply


def _remedy() -> str:
    from_file = spelled(python="`City.read`", command=option("osm"))
    return (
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
