"""No zone is lost, moved or invented on its way in."""

import json
import zipfile

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame, GeoSeries
from pyproj import Geod
from shapely.geometry import mapping

import emgrid_geo as em
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.readers.boundaries import read_area, read_border, read_no_fly, read_zones

AREA = shapely.box(-3.21, 55.94, -3.19, 55.96)
FRAME = LocalFrame.centred_on(AREA)
ZONE = shapely.box(-3.205, 55.945, -3.2, 55.95)
OTHER = shapely.box(-3.196, 55.955, -3.194, 55.957)
CENTRE = (-3.2, 55.95)
RING = shapely.get_coordinates(ZONE).tolist()


def feature(shape, **properties):
    return {
        "type": "Feature",
        "geometry": shape if isinstance(shape, dict) else mapping(shape),
        "properties": properties,
    }


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": list(features), **members}


def saved(path, content):
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return path


def markup(shape):
    body = f"<coordinates>{' '.join(f'{x},{y}' for x, y in shapely.get_coordinates(shape))}</coordinates>"
    if shape.geom_type == "Polygon":
        body = f"<outerBoundaryIs><LinearRing>{body}</LinearRing></outerBoundaryIs>"
    return f"<{shape.geom_type}>{body}</{shape.geom_type}>"


def placemark(name, *shapes):
    parts = "".join(map(markup, shapes))
    return f"<Placemark><name>{name}</name><MultiGeometry>{parts}</MultiGeometry></Placemark>"


def link(target):
    return f"<NetworkLink><name>More</name><Link><href>{target}</href></Link></NetworkLink>"


def kml(*body):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(body)}</Document></kml>'


def assert_zones(source, *expected):
    found = read_no_fly(source, AREA).geometry
    assert len(found) == len(expected)
    assert found.union_all().symmetric_difference(shapely.union_all(expected)).area < 1e-10


@pytest.mark.parametrize("crs", [4326, 3857, 27700])
@pytest.mark.parametrize("read", [read_no_fly, read_zones, read_border])
def test_a_long_edge_stays_where_its_file_has_it(crs, read):
    through, west, east = GeoSeries.from_xy([-3.2, -4.2, -2.2], [55.95, 55.75, 56.15], crs=4326).to_crs(crs)
    reach = np.subtract(east.coords[0], west.coords[0])
    ends = np.array(through.coords[0]) + np.outer([-0.5, 0.5], reach)
    shape = (
        shapely.LineString(ends) if read is read_border else shapely.Polygon([*ends, ends[0] + (0, reach[1])])
    )
    found = read(GeoDataFrame({"side": ["open"]}, geometry=[shape], crs=crs), AREA)
    edge = found if read is read_border else found.geometry.item().boundary
    assert FRAME.to_metres(edge).distance(shapely.Point(0, 0)) < 0.3


def test_a_worldwide_mask_and_the_far_side_of_the_earth_can_be_projected():
    mask = shapely.box(-180, -90, 180, 90).difference(shapely.box(-3.3, 55.9, -3.195, 56))
    with pytest.warns(em.EMGridWarning, match="Left out 2 zones more than 5 km from the area"):
        zones = read_no_fly([mask, shapely.box(176, -56, 178, -55), shapely.box(86, -1, 88, 1)], AREA)
    metric = FRAME.to_metres(zones.geometry.item())
    assert metric.is_valid
    assert shapely.contains_xy(metric, FRAME.project(np.array([CENTRE, (-3.192, 55.95)]))).tolist() == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    "shape",
    [shapely.box(-179, 55, 179, 57), shapely.box(-180, -90, 180, 90).difference(shapely.box(-9, 50, 2, 60))],
)
def test_a_zone_across_the_antimeridian_and_a_mask_with_a_wide_hole_close_nothing(shape):
    with pytest.warns(em.EMGridWarning, match="1 zone more than 5 km|no no-fly zone"):
        assert read_no_fly(shape, AREA).empty


def test_longitudes_up_to_360():
    assert_zones(shapely.transform(ZONE, lambda xy: np.add(xy, (360, 0))), ZONE)


@pytest.mark.parametrize("read", [read_no_fly, read_zones, read_border])
def test_latitude_first_is_refused(read):
    with pytest.raises(em.InputError, match=r"swapped.*longitude first"):
        read(shapely.transform(ZONE, np.fliplr), AREA)


def test_one_swapped_zone_among_sound_ones_is_named():
    with pytest.warns(em.EMGridWarning, match=r"1 zone with latitude first.*\(Castle of"):
        assert_zones(
            collection(feature(ZONE), feature(shapely.transform(OTHER, np.fliplr), name="Castle")), ZONE
        )


@pytest.mark.parametrize("east", [0.03, 3])
def test_a_file_with_no_zone_at_the_area_says_so(east):
    with pytest.warns(em.EMGridWarning) as caught:
        read_no_fly(shapely.transform(ZONE, lambda xy: np.add(xy, (east, 0))), AREA)
    assert "no no-fly zone in the no-fly zones that meets the area" in str(caught[-1].message)


ESRI = {
    "spatialReference": {"wkid": 4326},
    "features": [{"attributes": {}, "geometry": {"rings": [RING[::-1]]}}],
}
OVERPASS = {
    "elements": [
        {
            "type": "way",
            "id": 1,
            "tags": {"landuse": "military"},
            "geometry": [{"lon": x, "lat": y} for x, y in RING],
        }
    ]
}


@pytest.mark.parametrize(
    "reply",
    [
        collection(feature(ZONE), exceededTransferLimit=True),
        collection(feature(ZONE), properties={"exceededTransferLimit": True}),
        collection(feature(ZONE), numberMatched=40, numberReturned=1),
        ESRI | {"exceededTransferLimit": True},
        OVERPASS | {"remark": "runtime error: Query timed out"},
    ],
)
def test_a_cut_off_reply_is_reported(tmp_path, reply):
    with pytest.warns(em.EMGridWarning, match="only part of a server's reply"):
        assert_zones(saved(tmp_path / "z.json", reply), ZONE)


def halves():
    corners = [{"lon": x, "lat": y} for x, y in RING]
    return [
        {"type": "way", "ref": n, "role": "outer", "geometry": part}
        for n, part in enumerate((corners[:3], corners[2:]))
    ]


@pytest.mark.parametrize(
    "content",
    [
        ESRI,
        ESRI["features"][0]["geometry"] | {"spatialReference": {"wkid": 4326}},
        OVERPASS,
        {"elements": [{"type": "relation", "id": 1, "tags": {"name": "A"}, "members": halves()}]},
        {
            "elements": [{"type": "way", "id": 1, "tags": {"name": "A"}, "nodes": [0, 1, 2, 3, 0]}]
            + [{"type": "node", "id": n, "lon": x, "lat": y} for n, (x, y) in enumerate(RING[:4])]
        },
        '<osm><way id="1">'
        + "".join(f'<nd lon="{x}" lat="{y}"/>' for x, y in RING)
        + '<tag k="a" v="b"/></way></osm>',
        {"type": "Topology", "arcs": [RING], "objects": {"a": {"type": "Polygon", "arcs": [[0]]}}},
        {
            "fileType": "Plan",
            "geoFence": {"polygons": [{"inclusion": False, "polygon": [xy[::-1] for xy in RING[:4]]}]},
        },
        collection(feature(ZONE), exceededTransferLimit=False, numberMatched=1),
        f'name;outline\nA;"{ZONE.wkt}"\n',
    ],
)
def test_a_zone_in_any_format(tmp_path, content):
    assert_zones(saved(tmp_path / "zones", content), ZONE)


@pytest.mark.parametrize("step", [1, -1])
def test_every_ring_of_an_esri_polygon_whichever_way_it_runs(step):
    rings = [shapely.get_coordinates(shape).tolist()[::step] for shape in (ZONE, OTHER)]
    assert_zones({"spatialReference": {"wkid": 4326}, "rings": rings}, ZONE, OTHER)


def test_a_fence_to_stay_inside_closes_all_else_and_serves_as_the_area():
    plan = {
        "fileType": "Plan",
        "geoFence": {"polygons": [{"inclusion": True, "polygon": [xy[::-1] for xy in RING[:4]]}]},
    }
    assert read_area(plan).equals(ZONE)
    assert read_no_fly(plan, AREA).geometry.item().intersection(AREA).equals(AREA.difference(ZONE))
    with pytest.raises(em.InputError, match="QGroundControl plan without a fence"):
        read_no_fly({"fileType": "Plan", "geoFence": {"polygons": [], "circles": []}}, AREA)


POINT = mapping(shapely.Point(CENTRE))


@pytest.mark.filterwarnings("ignore:.*closed at every height:emgrid_geo.EMGridWarning")
@pytest.mark.parametrize(
    "content",
    [
        feature(POINT, radius=463),
        feature(POINT, Radius="463 m"),
        feature(POINT, radius_km=0.463),
        feature(POINT, radius="0,463km"),
        feature(POINT, subType="Circle", radius=463),
        feature(POINT, radius=0.463, unit="km"),
        feature(POINT, radius=463, ceiling=400, unit="ft"),
        feature(POINT, RADIUS_NM=0.25),
        feature(POINT, radius=1519.03, radius_units="feet"),
        feature(POINT | {"extent": {"subType": "Circle", "radius": 463}}),
        feature(POINT | {"type": "Circle", "radius": 463}),
        {
            "fileType": "Plan",
            "geoFence": {
                "circles": [{"inclusion": False, "circle": {"center": CENTRE[::-1], "radius": 463}}]
            },
        },
        "name,lat,lon,radius (m)\nMast,55.95,-3.2,463\n",
    ],
)
def test_a_circle_that_states_its_radius(tmp_path, content):
    outline = read_no_fly(saved(tmp_path / "zones", content), AREA).geometry.item().segmentize(1e-4)
    lon, lat = shapely.get_coordinates(outline).T
    distances = Geod(ellps="WGS84").inv(lon, lat, np.full_like(lon, CENTRE[0]), np.full_like(lon, CENTRE[1]))[
        2
    ]
    assert 462.99 < distances.min() < distances.max() < 464


def test_a_small_radius_without_a_unit_is_doubted_and_none_is_refused():
    with pytest.warns(em.EMGridWarning, match="radius of 2 .* metres"):
        read_no_fly(feature(POINT, radius=2), AREA)
    with pytest.raises(em.InputError, match="is a point"):
        read_no_fly(collection(feature(POINT, radius=50), feature(POINT, radius=None)), AREA)


@pytest.mark.parametrize(
    "body",
    [
        placemark("A", ZONE.centroid, ZONE),
        placemark("A", ZONE) + placemark("A", OTHER.centroid),
        placemark("A", ZONE) + placemark("Keep out", ZONE.centroid),
    ],
)
def test_a_label_pin_is_no_zone(tmp_path, body):
    with pytest.warns(em.EMGridWarning, match="1 point taken for the label"):
        assert_zones(saved(tmp_path / "z.kml", kml(body)), ZONE)


def test_a_pin_of_its_own_is_refused(tmp_path):
    with pytest.raises(em.InputError, match="is a point"):
        read_no_fly(
            saved(tmp_path / "z.kml", kml(placemark("A", ZONE), placemark("B", OTHER.centroid))), AREA
        )


def test_a_picture_is_no_zone(tmp_path):
    box = "<north>55.96</north><south>55.94</south><east>-3.19</east><west>-3.21</west>"
    icon = "<Icon><href>chart.png</href></Icon>"
    overlay = f'<GroundOverlay id="a">{icon}<LatLonBox>{box}</LatLonBox></GroundOverlay>'
    with zipfile.ZipFile(tmp_path / "z.kmz", "w") as archive:
        archive.writestr("doc.kml", kml(overlay, placemark("A", ZONE)))
        archive.writestr("chart.png", b"\x89PNG\r\n")
    with pytest.warns(em.EMGridWarning, match=r"1 picture .*chart\.png"):
        assert_zones(tmp_path / "z.kmz", ZONE)


def test_links_to_files_beside_a_kml_are_followed_once(tmp_path):
    files = {"doc.kml": kml(link("more%20zones.kml"), placemark("A", ZONE))}
    files["more zones.kml"] = kml(placemark("B", OTHER), link("doc.kml"))
    with zipfile.ZipFile(tmp_path / "z.kmz", "w") as archive:
        for name, text in files.items():
            archive.write(saved(tmp_path / name, text), name)
    assert_zones(tmp_path / "doc.kml", ZONE, OTHER)
    assert_zones(tmp_path / "z.kmz", ZONE, OTHER)


@pytest.mark.parametrize("target", ["http://localhost/more.kml", "missing.kml", "../above.kml"])
def test_any_other_link_is_named(tmp_path, target):
    saved(tmp_path / "above.kml", kml(placemark("B", OTHER)))
    (tmp_path / "in").mkdir()
    with pytest.warns(em.EMGridWarning, match=f"1 network link that cannot be followed .{target}"):
        assert_zones(saved(tmp_path / "in/z.kml", kml(link(target), placemark("A", ZONE))), ZONE)


def test_a_kml_with_nothing_but_a_link(tmp_path):
    with pytest.warns(em.EMGridWarning, match="network link|no no-fly zone"):
        assert read_no_fly(saved(tmp_path / "z.kml", kml(link("gone.kml"))), AREA).empty


def test_a_line_across_a_zone_does_not_make_it_the_area():
    path = shapely.LineString([(-3.22, 55.947), (-3.18, 55.948)])
    with pytest.raises(em.InputError, match="open line"):
        read_no_fly([ZONE, OTHER, path], AREA)
    with pytest.warns(em.EMGridWarning, match="largest polygon for the area"):
        assert_zones([AREA, OTHER, path], OTHER)


LAYER = {"lower": 120, "upper": 500, "lowerReference": "AGL", "upperReference": "AGL", "uom": "m"}
VOLUME = {"uomDimensions": "M", "lowerLimit": 0, "upperLimit": 120, "horizontalProjection": mapping(ZONE)}


@pytest.mark.parametrize(
    "content",
    [
        feature(ZONE, name="Shelf", CEILING=400, UNIT="Feet"),
        feature(ZONE, name="Shelf", restriction="NO_RESTRICTION"),
        collection(feature(mapping(ZONE) | {"layer": LAYER}, name=[{"text": "Shelf", "lang": "en-GB"}])),
        {"features": [{"name": "Shelf", "restriction": "PROHIBITED", "geometry": [VOLUME]}]},
        "AC P\nAN Shelf\nAL GND\nAH 1000ft AGL\n"
        + "".join(
            f"DP 55:{lat} N 003:{lon} W\n"
            for lat in ("56:42", "57:00")
            for lon in ("12:18", "12:00")[:: 1 if "42" in lat else -1]
        ),
    ],
)
def test_zones_with_limits_stay_closed_and_point_to_geozones(tmp_path, content):
    with pytest.warns(em.EMGridWarning, match="closed at every height.*`geozones`"):
        zones = read_no_fly(saved(tmp_path / "zones.txt", content), AREA)
    assert zones["name"].tolist() == ["Shelf"]
    assert zones.geometry.item().symmetric_difference(ZONE).area < 1e-10
