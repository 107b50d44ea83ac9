"""Write the volumes of a ground risk as KML, in the green, yellow and red that applications use."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from emgrid_geo.assessment.ground import CAVEAT
from emgrid_geo.assessment.result import Assessment
from emgrid_geo.base.text import OSM_CREDIT
from emgrid_geo.export.kml import add_element as add_element
from emgrid_geo.export.kml import add_fields as add_fields
from emgrid_geo.export.kml import add_polygons as add_polygons
from emgrid_geo.export.kml import add_style as add_style
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import looks


def write_risk_kml(risk: Assessment, path: Path) -> None:
    """Write a folder for each depot, with its volumes at their heights, its adjacent area and its figures."""
    layers = risk.own_layers()
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    description = f"{CAVEAT} Map data {OSM_CREDIT}."
    document = add_element(root, "Document", name="Ground risk", description=description)
    for volume, (_, look) in looks.RISK_VOLUMES.items():
        add_style(document, volume, look.stroke or palette.INK)
    outline = SubElement(document, "Style", id="adjacent_area")
    add_element(outline, "PolyStyle", fill="0")
    for figures in risk.table.to_dict("records"):
        folder = add_element(document, "Folder", name=f"Depot {figures['depot']}")
        add_fields(folder, {str(name): value for name, value in figures.items()})
        volumes, adjacent, densest = (
            layers[name][layers[name]["depot"] == figures["depot"]].to_dict("records")
            for name in ("risk_volumes", "adjacent_areas", "densest_places")
        )
        for row in volumes:
            title = looks.RISK_VOLUMES[row["volume"]][0]
            mark = add_element(folder, "Placemark", name=title, styleUrl=f"#{row['volume']}")
            add_fields(mark, {"width_m": row["width_m"], "top_m": row["top_m"]})
            in_the_air = {"extrude": "1", "altitudeMode": "relativeToGround"} if row["top_m"] else {}
            add_polygons(mark, row["geometry"], row["top_m"], **in_the_air)
        for row in adjacent:
            mark = add_element(folder, "Placemark", name="Adjacent area", styleUrl="#adjacent_area")
            add_polygons(mark, row["geometry"], 0)
        for row in densest:
            mark = add_element(folder, "Placemark", name=f"{row['max_density_km2']:,.0f} people per km²")
            add_element(mark, "Point", coordinates=f"{row['geometry'].x:.7f},{row['geometry'].y:.7f}")
    path.write_bytes(tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")
