"""Map data and place names from OpenStreetMap's servers, through osmnx."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import osmnx
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import DownloadError, InputError
from emgrid_geo.base.progress import announce
from emgrid_geo.readers.area import checked_area
from emgrid_geo.readers.features import MARGIN_M, Features, surroundings
from emgrid_geo.readers.osm import cache
from emgrid_geo.readers.osm.asking import ask
from emgrid_geo.readers.osm.assemble import assemble
from emgrid_geo.readers.osm.overpass import Reply, is_reply, overpass_elements
from emgrid_geo.readers.osm.tags import STREET_CLASSES, feature_tags

_STREET_FILTER = f'["highway"~"^({"|".join(STREET_CLASSES)})$"]'
_REMEDY = "Try later or a smaller area, name another server with --overpass-url, or read a file with --osm."


def download_features(area: BaseGeometry, overpass_url: str | None) -> Features:
    """osmnx builds and sends the queries. The replies then go the same way as a file, so the two agree."""
    url = _server(overpass_url or os.environ.get("EMGRID_OVERPASS_URL") or osmnx.settings.overpass_url)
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
    url = _server(os.environ.get("EMGRID_NOMINATIM_URL") or osmnx.settings.nominatim_url)

    def look_up() -> list[str]:
        try:
            place = osmnx.geocode_to_gdf(name).iloc[0]
        except (TypeError, ValueError, LookupError) as error:
            raise InputError(
                f"No place named {name!r} has an outline. Add its city and country, or use --bbox or --area."
            ) from error
        return [str(place.get("display_name", name)), place.geometry.wkb_hex]

    found: Any = cache.recall(url, name) if osmnx.settings.use_cache else None
    if found is None:
        remedy = "Try later, or use --bbox or --area."
        found, _ = ask(look_up, what="the place's outline", url=url, remedy=remedy, nominatim_url=url)
        if osmnx.settings.use_cache:
            cache.remember(found, url, name)
    announce(f"Found {found[0]}.")
    return checked_area(shapely.make_valid(shapely.from_wkb(found[1]), method="structure"))


def _replies(what: str, query: Callable[[], object], url: str, outline: str) -> list[Reply]:
    key = (url, what, outline, _STREET_FILTER, str(feature_tags()), osmnx.settings.overpass_settings)
    if osmnx.settings.use_cache and (kept := cache.recall(*key)):
        return list(kept)

    def fetch() -> None:
        # This is how osmnx stops in cache-only mode, and how it refuses JSON of another kind.
        with suppress(InterruptedError, ValueError):
            query()

    _, replies = ask(fetch, what=what, url=url, remedy=_REMEDY, overpass_url=url, cache_only_mode=True)
    if not replies or not all(map(is_reply, replies)):
        raise DownloadError(f"{urlsplit(url).hostname} did not answer as an Overpass server does. {_REMEDY}")
    # An empty reply may be a server's bad moment, so it is asked for again next time.
    if osmnx.settings.use_cache and any(reply["elements"] for reply in replies):
        cache.remember(replies, *key)
    return replies


def _server(url: str) -> str:
    with suppress(ValueError):
        if (parts := urlsplit(url)).scheme in ("http", "https") and parts.hostname:
            return url.rstrip("/")
    raise InputError(f"{url!r} is not a server's address. Give one that starts with https://.")
