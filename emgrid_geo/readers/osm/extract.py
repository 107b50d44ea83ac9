"""Read an .osm or .osm.pbf extract, and cut it to the area in memory that does not grow with the file.

osmium decodes every format quickly, but hands objects to Python one at a time, which is slow. So it writes
the file out as OPL, its text format of one line an object, and the lines are parsed here a block at a time:

    n12 v1 dV Tamenity=pharmacy x24.9 y60.1
    w7 v3 dV Tbuilding=yes,name=Old%20%Mill Nn12xy,n13xy
    r5 v1 dV Ttype=multipolygon Mw7@outer
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.progress import progress
from emgrid_geo.readers.features import surroundings
from emgrid_geo.readers.osm.ascii_paths import ascii_path, scratch_folder
from emgrid_geo.readers.osm.elements import Elements, Multipolygon, Node, Ways
from emgrid_geo.readers.osm.tags import KEYS, POINT_KEYS, Tags, area_values, is_aerodrome

WHOLE_INDEX_BYTES = 60_000_000
"""So much OPL holds about a million nodes. Of a larger file, only the nodes near the area are indexed."""
REACH_M = 1_500.0
"""In such a file, a way is found if it has a node this close to the area's box."""

_BLOCK_BYTES = 1 << 21
# Most tags are addresses, and passing over those first saves trying every key on them.
_TAG = re.compile(rf",(?!addr:)((?:{'|'.join(sorted(KEYS))})=[^,]*)".encode())
_POINT_TAG = re.compile(rf"[T,](?:{'|'.join(POINT_KEYS)})=".encode())
_ESCAPE = re.compile(r"%([0-9a-f]+)%")
_MEMBER_WAY = re.compile(rb"[M,]w(-?\d+)@([^,]*)")
_UNKNOWN_XML = re.compile("Unknown element|No element inside|unknown encoding")
_SPACES = bytes.maketrans(b"nxy,", b"    ")


class UnknownXmlError(InputError):
    """The file is XML that osmium cannot read, such as that with the elements which Overpass adds."""


def read_extract(path: Path, format: str, region: BaseGeometry) -> Elements:
    """Read what meets the box of `region`, with whole multipolygons, and every aerodrome of the file."""
    with _as_opl(path, format) as opl, progress(f"Reading {path.name}", total=4) as advance:
        reach = surroundings(region.envelope, REACH_M) if opl.is_large else None
        index, nodes = _read_nodes(opl, region, reach)
        advance()
        lines = _near_ways(opl, index, region)
        advance()
        multipolygons = _multipolygons(opl, set(lines))
        missing = {ref for relation in multipolygons for ref, _ in relation.members} - set(lines)
        for block in opl.blocks(b"w") if missing else ():
            lines |= {
                id: line for id, line in zip(block.ids.tolist(), block.lines, strict=True) if id in missing
            }
        advance()
        sizes, refs, lonlat = _parse_node_lists(list(lines.values()))
        if opl.is_large:
            index = _index_of(opl, pd.Index(np.unique(refs), dtype=np.int64))
        ends = np.cumsum(sizes)[sizes > 2]
        is_closed = sizes > 2
        is_closed[is_closed] = refs[ends - 1] == refs[ends - sizes[is_closed]]
        tags = [opl.tags(line) for line in lines.values()]
        ways = Ways(np.fromiter(lines, dtype=np.int64), tags, sizes, index.locate(refs, lonlat), is_closed)
        return Elements(nodes, ways, multipolygons, len(opl.deleted))


def extract_bounds(path: Path, format: str) -> BaseGeometry:
    """Return the box in the file's header, or else the one round its ways; for a large file, its nodes."""
    with (
        _osmium_errors(path),
        ascii_path(path) as name,
        osmium.io.Reader(osmium.io.File(name, format), osmium.osm.NOTHING) as reader,
    ):
        box = reader.header().box()
    if box.valid():
        return shapely.box(box.bottom_left.lon, box.bottom_left.lat, box.top_right.lon, box.top_right.lat)
    with _as_opl(path, format) as opl:
        if opl.is_large:
            points = (block.lonlat for block in opl.blocks(b"n"))
        else:
            index = _index_of(opl, None)
            points = (index.locate(*_parse_node_lists(block.lines)[1:]) for block in opl.blocks(b"w"))
        known = (lonlat[~np.isnan(lonlat[:, 0])] for lonlat in points)
        corners = [limit(lonlat, axis=0) for lonlat in known if len(lonlat) for limit in (np.min, np.max)]
    return shapely.MultiPoint(corners).envelope


@dataclass(frozen=True, eq=False)
class _Block:
    """Lines of one kind of object, with the id of each and, for nodes, its longitude and latitude."""

    text: bytes
    ids: Ints
    lonlat: Floats

    @cached_property
    def lines(self) -> list[bytes]:
        return self.text.split(b"\n") if self.text else []

    def tagged_lines(self) -> Iterator[tuple[int, bytes]]:
        """Yield the position and line of each object with tags. Most nodes have none, and are skipped."""
        codes = np.frombuffer(self.text, dtype=np.uint8)
        ends = np.append(np.flatnonzero(codes == ord("\n")), len(codes))
        rows = np.unique(np.searchsorted(ends, np.flatnonzero(codes == ord("="))))
        starts = np.append(0, ends + 1)
        for row, start, end in zip(rows.tolist(), starts[rows].tolist(), ends[rows].tolist(), strict=True):
            yield row, self.text[start:end]


class _Opl:
    """An OPL file, of which only the newest version of each object that is not deleted is seen."""

    def __init__(self, path: Path) -> None:
        self._path, self.is_large = path, path.stat().st_size > WHOLE_INDEX_BYTES
        self.deleted: set[tuple[bytes, int]] = set()
        self._tags: dict[bytes, Tags] = {}

    def blocks(self, kind: bytes) -> Iterator[_Block]:
        """Yield the nodes (b"n"), the ways (b"w") or the relations (b"r"), some thousands at a time."""
        with self._path.open("rb") as file:
            for start, size, kinds in (span for span in self._spans if kind in span[2]):
                file.seek(start)
                text = file.read(size)
                if len(kinds) > 1:
                    text = b"\n".join(line for line in text.split(b"\n") if line[:1] == kind)
                yield self._newest(text, kind)

    def tags(self, line: bytes) -> Tags:
        kept = b",".join(_TAG.findall(b"," + line.split(b" ", 4)[3][1:]))
        if (tags := self._tags.get(kept)) is None:
            pairs = (pair.split(b"=") for pair in kept.split(b",") if pair)
            tags = self._tags[kept] = {key.decode(): _unescaped(value) for key, value in pairs}
        return tags

    @cached_property
    def _spans(self) -> list[tuple[int, int, set[bytes]]]:
        """Where each block starts, its size, and the kinds of object in it."""
        spans, start, ahead = [], 0, b""
        with self._path.open("rb") as file:
            while text := ahead + file.read(_BLOCK_BYTES) + file.readline():
                # The versions of an object follow each other, and must stay in one block.
                last = text[text.rfind(b"\n", 0, -1) + 1 :].partition(b" ")[0] + b" "
                while (ahead := file.readline()).startswith(last):
                    text += ahead
                codes = np.frombuffer(text, dtype=np.uint8)
                firsts = np.unique(codes[np.append(0, np.flatnonzero(codes[:-1] == ord("\n")) + 1)])
                spans.append((start, len(text) - 1, {first.tobytes() for first in firsts}))
                start += len(text)
        return spans

    def _newest(self, text: bytes, kind: bytes) -> _Block:
        numbers = io.BytesIO(text.translate(None, b"nwrvdxy"))
        columns = [0, 1, 2, 4, 5] if kind == b"n" else [0, 1, 2]
        fields = pd.read_csv(
            numbers,
            sep=" ",
            header=None,
            usecols=columns,
            dtype={2: "category"},
            quoting=3,
            encoding="latin-1",
        )
        block = _Block(text, fields[0].to_numpy(), fields.iloc[:, 3:].to_numpy(dtype=float))
        is_deleted = (fields[2] == "D").to_numpy()
        if fields[0].is_unique and not is_deleted.any():
            return block
        by_version = np.argsort(fields[1].to_numpy(), kind="stable")
        is_newest = np.zeros(len(fields), dtype=bool)
        is_newest[by_version] = ~pd.Index(block.ids[by_version]).duplicated(keep="last")
        self.deleted |= {(kind, id) for id in block.ids[is_newest & is_deleted].tolist()}
        kept = is_newest & ~is_deleted
        return _Block(b"\n".join(compress(block.lines, kept)), block.ids[kept], block.lonlat[kept])


class _NodeIndex:
    def __init__(self, parts: list[tuple[Ints, Floats]]) -> None:
        # The last row answers for every id that is not there.
        ids = np.concatenate([*(ids for ids, _ in parts), [np.iinfo(np.int64).max]])
        order = np.argsort(ids, kind="stable")
        self._ids = ids[order]
        self._lonlat = np.concatenate([*(lonlat for _, lonlat in parts), [[np.nan, np.nan]]])[order]

    def locate(self, refs: Ints, own: Floats | None) -> Floats:
        """Look nodes up, unless their way gives them coordinates of its `own`."""
        rows = np.searchsorted(self._ids, refs)
        found = self._lonlat[np.where(self._ids[rows] == refs, rows, -1)]
        return found if own is None else np.where(np.isnan(own), found, own)


def _read_nodes(opl: _Opl, region: BaseGeometry, reach: BaseGeometry | None) -> tuple[_NodeIndex, list[Node]]:
    parts, nodes = [], []
    for block in opl.blocks(b"n"):
        ids, lonlat = block.ids, block.lonlat
        indexed = slice(None) if reach is None else _in_box(lonlat, reach)
        parts.append((ids[indexed], lonlat[indexed]))
        is_near = _in_box(lonlat, region)
        for row, line in block.tagged_lines():
            if (is_near[row] or b"aeroway=" in line) and _POINT_TAG.search(line):
                tags = opl.tags(line)
                if is_near[row] or (is_aerodrome(tags) and not np.isnan(lonlat[row, 0])):
                    nodes.append(Node(f"node {ids[row]}", tags, *lonlat[row].tolist()))
    return _NodeIndex(parts), nodes


def _index_of(opl: _Opl, wanted: "pd.Index[Any] | None") -> _NodeIndex:
    parts = []
    for block in opl.blocks(b"n"):
        rows = slice(None) if wanted is None else wanted.get_indexer(pd.Index(block.ids)) >= 0
        parts.append((block.ids[rows], block.lonlat[rows]))
    return _NodeIndex(parts)


def _near_ways(opl: _Opl, index: _NodeIndex, region: BaseGeometry) -> dict[int, bytes]:
    """Return the line of each way whose box may meet that of the region, by its id."""
    near: dict[int, bytes] = {}
    unlocated: dict[int, bytes] = {}
    is_any_located = opl.is_large
    west, south, east, north = region.bounds
    for block in opl.blocks(b"w"):
        lines, ids = block.lines, block.ids
        sizes, refs, own = _parse_node_lists(lines)
        lon, lat = index.locate(refs, own).T
        is_any_located |= not np.isnan(lon).all()
        unlocated = {} if is_any_located else dict(zip(ids.tolist(), lines, strict=True))
        owners = np.repeat(np.arange(len(lines)), sizes)
        # Where only the nodes within reach are indexed, a way's other nodes may lie on any side.
        tests = (
            [~np.isnan(lon)]
            if opl.is_large and own is None
            else [lon >= west, lon <= east, lat >= south, lat <= north]
        )
        is_near = np.all([np.bincount(owners[test], minlength=len(lines)) for test in tests], axis=0)
        near |= {
            id: line
            for id, line, is_kept in zip(ids.tolist(), lines, is_near.tolist(), strict=True)
            if is_kept or (b"aeroway=" in line and is_aerodrome(opl.tags(line)))
        }
    # A file whose ways all lack their nodes is refused later, for that reason.
    return near | unlocated


def _multipolygons(opl: _Opl, near: set[int]) -> list[Multipolygon]:
    found = []
    for block in opl.blocks(b"r"):
        for id, line in zip(block.ids.tolist(), block.lines, strict=True):
            if b"type=multipolygon" not in line:
                continue
            members = [(int(ref), _unescaped(role)) for ref, role in _MEMBER_WAY.findall(line.split(b" ")[4])]
            is_near = any(ref in near for ref, _ in members)
            if is_near or b"aeroway=" in line:
                tags = opl.tags(line)
                if area_values(tags) if is_near else is_aerodrome(tags):
                    found.append(Multipolygon(id, tags, members))
    return found


def _parse_node_lists(lines: list[bytes]) -> tuple[Ints, Ints, Floats | None]:
    """Return the number of nodes of each way, the ids of all these nodes, and any coordinates beside them."""
    lists = [line[line.rindex(b" N") + 2 :] for line in lines]
    sizes = np.array([refs.count(b"n") for refs in lists], dtype=np.int64)
    text, count = b",".join(lists), int(sizes.sum())
    if text.count(b"xy") == count:
        return sizes, np.fromstring(text.translate(_SPACES), dtype=np.int64, sep=" ")[:count], None
    numbers = np.fromstring(text.replace(b"xy", b" NAN NAN").translate(_SPACES), sep=" ")
    return sizes, numbers[::3].astype(np.int64), numbers.reshape(-1, 3)[:, 1:]


def _in_box(lonlat: Floats, shape: BaseGeometry) -> Bools:
    west, south, east, north = shape.bounds
    lon, lat = lonlat.T
    return np.asarray((lon >= west) & (lon <= east) & (lat >= south) & (lat <= north))


def _unescaped(value: bytes) -> str:
    text = value.decode(errors="replace")
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "%" in text else text


@contextmanager
def _as_opl(path: Path, format: str) -> Iterator[_Opl]:
    with scratch_folder() as scratch:
        target = scratch / "extract.opl"
        with (
            _osmium_errors(path),
            progress(f"Decoding {path.name}"),
            ascii_path(path) as name,
            osmium.io.Reader(osmium.io.File(name, format)) as reader,
            osmium.SimpleWriter(
                osmium.io.File(str(target), "opl,add_metadata=version,locations_on_ways=true"), 1 << 20
            ) as writer,
        ):
            osmium.apply(reader, writer)
        yield _Opl(target)


@contextmanager
def _osmium_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        if "No space" in str(error):
            remedy = "Free some space in the temporary folder, or use a smaller extract."
            raise InputError(f"There is no room to cut {path.name}. {remedy}") from error
        kind = UnknownXmlError if _UNKNOWN_XML.search(str(error)) else InputError
        raise kind(f"{path.name} is cut short or damaged ({error}). Download it again.") from error
