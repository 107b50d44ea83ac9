"""Cut a large extract down to the neighbourhood of an area, in memory that does not grow with the file.

osmium can only index all of a file's nodes, and hands objects to Python too slowly to sift millions. So it
writes the file out as OPL, its format of one line an object, and the lines are sifted here a block at a time.
"""

import io
import re
from collections.abc import Iterator
from itertools import compress
from pathlib import Path

import numpy as np
import osmium
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.readers.features import surroundings

REACH_M = 1_500.0
"""A way is kept if it has a node this close to the area's box."""

_BLOCK_BYTES = 1 << 21
_MEMBER_WAY = re.compile(rb"[M,]w(-?\d+)@")


def cut_extract(file: osmium.io.File, region: BaseGeometry, scratch: Path) -> osmium.io.File:
    """A file in `scratch` with the ways near `region`, their multipolygons, and all that these refer to."""
    west, south, east, north = surroundings(region.envelope, REACH_M).bounds
    with (
        progress("Cutting the extract to the area", total=4) as advance,
        (scratch / "cut.opl").open("wb") as cut,
    ):
        nodes, ways, relations = (_as_opl(file, kind, scratch) for kind in ("NODE", "WAY", "RELATION"))
        advance()
        close = _distinct(
            ids[(lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)]
            for ids, lon, lat in map(_parse_nodes, _blocks(nodes))
        )
        advance()
        near = _distinct(
            ids[owner[_among(refs, close)]] for ids, owner, refs in map(_parse_ways, _blocks(ways))
        )
        wanted = [near]
        for lines in _blocks(relations):
            for line in (line for line in lines if b"type=multipolygon" in line):
                members = np.array(_MEMBER_WAY.findall(line), dtype=np.int64)
                if _among(members, near).any():
                    wanted.append(members)
                    cut.write(line)
        advance()
        kept_ways, kept_nodes = _distinct(iter(wanted)), []
        for lines in _blocks(ways):
            if kept := list(compress(lines, _among(_ids(lines), kept_ways).tolist())):
                kept_nodes.append(_parse_ways(kept)[2])
                cut.writelines(kept)
        needed = _distinct(iter(kept_nodes))
        for lines in _blocks(nodes):
            cut.writelines(compress(lines, _among(_ids(lines), needed).tolist()))
    return osmium.io.File(str(scratch / "cut.opl"), "opl")


def node_extent(file: osmium.io.File, scratch: Path) -> BaseGeometry:
    corners = []
    for _, lon, lat in map(_parse_nodes, _blocks(_as_opl(file, "NODE", scratch))):
        corners += [(np.nanmin(lon), np.nanmin(lat)), (np.nanmax(lon), np.nanmax(lat))]
    return shapely.MultiPoint(corners).envelope


def _as_opl(file: osmium.io.File, kind: str, scratch: Path) -> Path:
    path = scratch / f"{kind}.opl"
    target = osmium.io.File(str(path), "opl,add_metadata=false")
    with (
        osmium.io.Reader(file, getattr(osmium.osm, kind)) as reader,
        osmium.SimpleWriter(target, 1 << 20) as writer,
    ):
        osmium.apply(reader, writer)
    return path


def _blocks(path: Path) -> Iterator[list[bytes]]:
    with path.open("rb") as file:
        while lines := file.readlines(_BLOCK_BYTES):
            yield lines


def _fields(lines: list[bytes], columns: list[int]) -> pd.DataFrame:
    """Fields are parted by spaces and start with a letter: `n12 Tname=x x24.9 y60.1`."""
    text = io.BytesIO(b"".join(lines).translate(None, b"nwxy"))
    return pd.read_csv(text, sep=" ", header=None, usecols=columns, quoting=3, encoding="latin-1")


def _ids(lines: list[bytes]) -> Ints:
    return _fields(lines, [0])[0].to_numpy()


def _parse_nodes(lines: list[bytes]) -> tuple[Ints, Floats, Floats]:
    fields = _fields(lines, [0, 2, 3])
    return fields[0].to_numpy(), fields[2].to_numpy(), fields[3].to_numpy()


def _parse_ways(lines: list[bytes]) -> tuple[Ints, Ints, Ints]:
    """The ids; and for every node reference its way's position and the node's id: `w7 Ta=b Nn12,n13`."""
    lists = [line[line.rindex(b" N") + 2 :] for line in lines]
    owner = np.repeat(np.arange(len(lines)), [refs.count(b"n") for refs in lists])
    refs = np.fromstring(b"".join(lists).translate(bytes.maketrans(b"n,", b"  ")), dtype=np.int64, sep=" ")
    return _ids(lines), owner, refs[: len(owner)]


def _distinct(parts: Iterator[Ints]) -> Ints:
    return np.unique(np.concatenate([np.empty(0, dtype=np.int64), *parts]))


def _among(ids: Ints, distinct: Ints) -> Bools:
    if not len(distinct):
        return np.zeros(len(ids), dtype=bool)
    return np.asarray(distinct.take(np.searchsorted(distinct, ids), mode="clip") == ids)
