"""An option is declared once, and everything else agrees with the declaration."""

import ast
import inspect
import re

import pytest

import emgrid_geo as em
from emgrid_geo.base.options import COMMAND_OPTIONS, OPTIONS
from tests.support.needs import ROOT

OWNERS = (
    em.City.read,
    em.City.download,
    em.fit_grid,
    em.build_airspace,
    em.plan_deliveries,
    em.Plan.save,
    em.compare_with_road,
)
# These choose a call or its first argument, or shape what the command prints.
NO_KEYWORD = {
    "bbox",
    "place",
    "city",
    "grid",
    "osm",
    "out",
    "json",
    "quiet",
    "road_from",
    "weather",
    "ground_risk",
    "people_column",  # it is `weight` there, which as a flag belongs to the customers
}


@pytest.mark.parametrize("name", sorted(set(COMMAND_OPTIONS["plan"]) - NO_KEYWORD))
def test_each_flag_is_a_keyword_with_the_same_default(name):
    parameters = [inspect.signature(owner).parameters.get(name) for owner in OWNERS]
    defaults = {parameter.default for parameter in parameters if parameter}
    assert defaults
    if OPTIONS[name].default is not None:
        assert defaults <= {OPTIONS[name].default, None, inspect.Parameter.empty}


def test_no_message_outside_the_command_names_a_flag_in_python():
    flags = re.compile(r"(?<![\w-])(" + "|".join(option.flag for option in OPTIONS.values()) + r")\b")
    found = []
    for path in (ROOT / "emgrid_geo").rglob("*.py"):
        if "cli" in path.parts or path.name == "options.py":
            continue
        tree = ast.parse(path.read_text(encoding="utf-8"))
        excused = [
            node.value
            for node in ast.walk(tree)
            if (isinstance(node, ast.keyword) and node.arg == "command")
            or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
        ]
        skipped = {id(inner) for node in excused for inner in ast.walk(node)}
        found += [
            f"{path.name}:{node.lineno}"
            for node in ast.walk(tree)
            if isinstance(node, ast.Constant)
            and id(node) not in skipped
            and flags.search(str(node.value))
            and "emgrid " not in str(node.value)  # a whole command line, quoted for the user to type
        ]
    assert found == []
