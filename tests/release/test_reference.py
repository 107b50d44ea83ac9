"""Every public name is documented in full, and the reference pages say what the code says."""

import inspect
import re

import pytest

from scripts import write_reference as reference
from scripts.write_reference import listed
from tests.release.store_examples import FIGURES, TABLES

# What release 0.1 documented, beyond the figures and tables that its stored examples hold.
SHOWN = "explore plot warnings"
RELEASED = {
    "City": f"download read from_osmnx save load area {TABLES['city']} {SHOWN}",
    "Preset": f"city area {FIGURES['preset']}",
    "Drawing": "area border no_fly map",
    "CityGrid": f"city layers summary export emgrid save load {FIGURES['grid']} {SHOWN}",
    "Airspace": f"city layers summary export clearance {SHOWN}",
    "Plan": f"model city drone km_by_depots km_by_deliveries layers summary save {SHOWN} {FIGURES['plan']} "
    + TABLES["plan"],
    "Chart": "table plot",
    "Drone": f"load {FIGURES['drone']}",
    "Comparison": f"layers summary save airspace {TABLES['comparison']} {SHOWN}",
    "AirspaceScore": FIGURES["score"],
    "EMGrid": f"distance distances path cost {FIGURES['emgrid']}",
    "Solution": FIGURES["solution"],
    "Siting": FIGURES["siting"],
    "Experiment": "name table plot",
}
NAMES = [name for names in reference.chapters().values() for name in names]


def faults_of(path, documented):
    parts = reference.sections(documented)
    if not parts[""].partition("\n\n")[0].endswith("."):
        yield f"{path} has no summary."
    if ">>>" not in parts.get("Examples", ""):
        yield f"{path} has no example."
    is_call = inspect.isfunction(documented) or inspect.ismethod(documented)
    if is_call or "Parameters" in parts:
        signature = inspect.signature(documented)
        taken, described = set(signature.parameters) - {"self"}, set(listed(documented, "Parameters"))
        taken -= set(listed(documented, "Attributes")) - described  # fields that a class fills itself
        if taken != described:
            yield f"{path} describes other parameters than it takes: {sorted(taken ^ described)}."
        gives_nothing = signature.return_annotation in (None, "None")
        if is_call and not gives_nothing and not {"Returns", "Yields"} & set(parts):
            yield f"{path} does not say what it returns."


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_and_its_members_have_numpy_docstrings(name):
    found = reference.find(name)
    members = reference.members(found) if inspect.isclass(found) else {}
    faults = [*faults_of(name, found)]
    faults += [fault for each, member in members.items() for fault in faults_of(f"{name}.{each}", member)]
    described = {*members, *listed(found, "Attributes", "Parameters")}
    faults += [
        f"{name}.{each} is not described." for each in RELEASED.get(name, "").split() if each not in described
    ]
    if inspect.isclass(found):
        source = "".join(inspect.getsource(base) for base in found.__mro__ if "emgrid_geo" in base.__module__)
        real = {*dir(found), *getattr(found, "__dataclass_fields__", ()), *re.findall(r"self\.(\w+)", source)}
        faults += [
            f"{name}.{each} does not exist." for each in listed(found, "Attributes") if each not in real
        ]
    assert faults == []


def test_every_type_of_result_is_in_the_reference():
    calls = [reference.find(name) for name in NAMES]
    calls += [
        member for each in calls if inspect.isclass(each) for member in reference.members(each).values()
    ]
    returned = {name for call in calls for name in listed(call, "Returns")}
    assert returned & set(reference.our_classes()) <= set(NAMES)


def test_the_reference_pages_are_up_to_date():
    stale = [page.name for page, text in reference.pages().items() if page.read_text("utf-8") != text]
    assert stale == [], "Run: python scripts/write_reference.py"


def test_the_manuals_first_page_and_its_menu_list_every_page():
    pages = {page.name for page in reference.DOCS.glob("*.md")} - {"index.md"}
    for listing in (reference.DOCS / "index.md", reference.DOCS.parent / "mkdocs.yml"):
        assert set(re.findall(r"[\w-]+\.md", listing.read_text("utf-8"))) - {"index.md"} == pages, (
            listing.name
        )
