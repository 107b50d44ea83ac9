"""The real reference cities, each read once a run."""

import warnings
from functools import cache

from emgrid_geo.base.errors import EMGridWarning
from emgrid_geo.city.city import City
from tests.support.needs import BBOXES, OSM_FILES, shared


@cache
def real_city(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EMGridWarning)
        return City.read([shared(f"cities/{file}") for file in OSM_FILES[name]], area=BBOXES[name])
