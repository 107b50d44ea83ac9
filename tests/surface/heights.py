"""Match a city's buildings to the heights that were worked out for them without the product."""

import geopandas
import osmium
import pandas as pd
import shapely

from tests.support.needs import shared


def measured_and_expected(place, city):
    """The buildings that the expected table lists, with its columns beside their own."""
    folder = shared("surfaces/delft" if place == "delft" else "surfaces/london_barbican")
    expected = pd.read_csv(folder / "expected_building_heights.csv").dropna(subset="max_m")
    if place == "delft":
        outlines = geopandas.read_file(folder / "bag_footprints.geojson").to_crs(4326)
        key = "identificatie"
    else:
        outlines, key = _osm_outlines(shared("cities/london/london.osm.pbf")), "osm"
    # A few ids stand on several rows, which cannot be told apart.
    expected = (
        outlines[[key, "geometry"]]
        .drop_duplicates(key, keep=False)
        .merge(expected.drop_duplicates(key, keep=False))
    )
    wholes = city.buildings[~city.buildings["part"]]
    theirs, ours = shapely.STRtree(wholes.geometry.values).query(expected.geometry.values, "intersects")
    is_same = (
        shapely.hausdorff_distance(expected.geometry.values[theirs], wholes.geometry.values[ours]) < 1e-6
    )
    columns = expected.iloc[theirs[is_same]][["median_m", "p95_m", "max_m"]].reset_index(drop=True)
    return wholes.iloc[ours[is_same]].reset_index(drop=True).join(columns)


def _osm_outlines(file):
    to_wkb, rows = osmium.geom.WKBFactory(), []
    for each in osmium.FileProcessor(file).with_areas().with_filter(osmium.filter.KeyFilter("building")):
        if each.is_area() and each.num_rings()[0]:
            name = f"{'w' if each.from_way() else 'r'}{each.orig_id()}"
            rows.append((name, shapely.from_wkb(to_wkb.create_multipolygon(each))))
    return geopandas.GeoDataFrame(rows, columns=["osm", "geometry"], crs=4326)
