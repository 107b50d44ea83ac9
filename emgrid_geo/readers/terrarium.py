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
from emgrid_geo.readers.elevations.patches import Grid, Patch
from emgrid_geo.readers.rasters import Bounds, Raster

DEFAULT_URL = "https://s3.amazonaws.com/elevation-tiles-prod/terrarium/{z}/{x}/{y}.png"

# The providers prescribe these statements: github.com/tilezen/joerd/blob/master/docs/attribution.md.
_WORLDWIDE_CREDIT = (
    "Terrain: Mapzen; 3DEP, GMTED2010 and SRTM data courtesy of the U.S. Geological Survey; ETOPO1 data "
    "U.S. National Oceanic and Atmospheric Administration"
)
# Each box (west, south, east, north) is wider than its source, since a credit too many does no harm.
_REGIONAL_CREDITS = {
    (-180, 50, 180, 90): "ArcticDEM: DEM(s) were created from DigitalGlobe, Inc., imagery and funded under "
    "National Science Foundation awards 1043681, 1559691, and 1542736",
    (110, -45, 160, -8): "© Commonwealth of Australia (Geoscience Australia) 2017",
    (9, 46, 18, 49.5): "© offene Daten Österreichs \u2013 Digitales Geländemodell (DGM) Österreich",
    (-142, 41, -52, 84): "contains information licensed under the Open Government Licence \u2013 Canada",
    (-32, 27, 46, 72): "produced using Copernicus data and information funded by the European Union - "
    "EU-DEM layers",
    (-119, 14, -86, 33.5): "source: INEGI, Continental relief, 2016",
    (165, -53, 180, -33): "Copyright 2011 Crown copyright (c) Land Information New Zealand and the New "
    "Zealand Government (All rights reserved)",
    (3, 57, 32, 72): "© Kartverket",
    (-9, 49, 2.5, 61): "© Environment Agency copyright and/or database right 2015. All rights reserved",
}

_WEB_MERCATOR = CRS.from_epsg(3857)
_WORLD_M = 2 * np.pi * 6_378_137
_FINEST_ZOOM = 14  # cells of 10 m or less, which is finer than most of the tiles' sources
_MOST_TILES = 100  # a larger area gets coarser tiles, to keep the download short


def credit_for(frame: LocalFrame) -> str:
    """Give the statement of every provider whose data the tiles round the frame's centre may hold."""
    regional = [
        statement
        for (west, south, east, north), statement in _REGIONAL_CREDITS.items()
        if west <= frame.lon <= east and south <= frame.lat <= north
    ]
    return "; ".join([_WORLDWIDE_CREDIT, *regional])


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
            patches.append(Patch(elevation, Grid(placing, _WEB_MERCATOR, elevation.shape)))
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
