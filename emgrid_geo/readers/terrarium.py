"""Download elevations as Terrarium tiles: PNG images whose colours encode metres above sea level."""

import base64
import io
import os
from itertools import product

import numpy as np
import shapely
from pyproj import CRS, Transformer

from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.progress import progress
from emgrid_geo.base.spelling import option
from emgrid_geo.readers import servers
from emgrid_geo.readers.rasters import Bounds, Patch, Raster

DEFAULT_URL = "https://s3.amazonaws.com/elevation-tiles-prod/terrarium/{z}/{x}/{y}.png"
CREDIT = (
    "Terrain: Mapzen, U.S. Geological Survey, NOAA and the other sources listed at "
    "github.com/tilezen/joerd/blob/master/docs/attribution.md"
)

_WEB_MERCATOR = CRS.from_epsg(3857)
_WORLD_M = 2 * np.pi * 6_378_137
_FINEST_ZOOM = 14  # cells of 10 m or less, which is finer than most of the tiles' sources
_MOST_TILES = 100


def download_elevations(frame: LocalFrame, bounds: Bounds) -> list[Patch]:
    """Fetch the tiles that cover `bounds`, in metres of the `frame`.

    Each tile is cached, so a download that breaks off resumes where it stopped.
    """
    from rasterio.transform import Affine

    zoom, tiles = _covering_tiles(frame, bounds)
    tile_m, patches = _WORLD_M / 2**zoom, []
    with progress("Downloading the terrain", total=len(tiles)) as advance:
        for x, y in tiles:
            elevation = _tile(_tile_url(zoom, x, y))
            cell = tile_m / len(elevation)
            placing = Affine(cell, 0, x * tile_m - _WORLD_M / 2, 0, -cell, _WORLD_M / 2 - y * tile_m)
            patches.append(Patch(elevation, placing, _WEB_MERCATOR))
            advance()
    return patches


def _covering_tiles(frame: LocalFrame, bounds: Bounds) -> tuple[int, list[tuple[int, int]]]:
    ring = shapely.get_coordinates(shapely.box(*bounds).segmentize(1000))
    x, y = Transformer.from_crs(frame.crs, _WEB_MERCATOR, always_xy=True).transform(*ring.T)
    shares = np.column_stack([x, -y]) / _WORLD_M + 0.5
    zoom = _FINEST_ZOOM
    while True:
        first, last = (np.array([shares.min(axis=0), shares.max(axis=0)]) * 2**zoom).astype(int)
        if np.prod(last - first + 1) <= _MOST_TILES:
            return zoom, list(product(range(first[0], last[0] + 1), range(first[1], last[1] + 1)))
        zoom -= 1


def _tile_url(zoom: int, x: int, y: int) -> str:
    """Fill in the server's address, which is either a template or the folder that holds the zoom levels."""
    url = servers.server_url(os.environ.get("EMGRID_TERRAIN_URL") or DEFAULT_URL)
    template = url if "{z}" in url else url + "/{z}/{x}/{y}.png"
    return template.replace("{z}", str(zoom)).replace("{x}", str(x)).replace("{y}", str(y))


def _tile(url: str) -> Raster:
    def attempt() -> Raster:
        response = servers.get(url)
        servers.check_status(response)
        elevation = _decode(response.content)
        servers.write_cache(base64.b64encode(response.content).decode(), "terrain", url)
        return elevation

    if (cached := servers.read_cache("terrain", url)) is not None:
        return _decode(base64.b64decode(cached))
    remedy = (
        f"Try again later, name another server in EMGRID_TERRAIN_URL, or give {option('terrain')} an "
        "elevation file."
    )
    return servers.with_retries(attempt, what="the terrain", url=url, remedy=remedy)


def _decode(image: bytes) -> Raster:
    from PIL import Image

    try:
        with Image.open(io.BytesIO(image)) as picture:
            red, green, blue, alpha = np.moveaxis(np.asarray(picture.convert("RGBA"), dtype=np.float32), 2, 0)
    except (OSError, SyntaxError) as error:
        raise servers.AttemptError("sent a tile that is not a whole image", retries=2) from error
    metres = red * 256 + green + blue / 256 - 32768
    is_void = (alpha == 0) | (red == 0)
    if red.shape[0] != red.shape[1] or (~is_void & (np.abs(metres) > 12_000)).mean() > 0.5:
        raise servers.AttemptError("sent an image that is not a Terrarium tile", retries=0)
    return np.where(is_void | (metres > 9_000), np.nan, metres).astype(np.float32)
