"""Rules for the whole suite: seeded property tests, loopback only, and no skips in CI."""

import gc
import ipaddress
import os
import socket
from functools import cache, partial
from uuid import uuid4

import matplotlib
import pytest
from hypothesis import settings

from tests.support.needs import NEEDS_SHARED, SHARED

collect_ignore = ["tests/support"]
matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    # No address at all, so that a child process cannot start a download either.
    monkeypatch.setenv("EMGRID_OVERPASS_URL", "none in tests")
    monkeypatch.setenv("EMGRID_TERRAIN_URL", "none in tests")
    monkeypatch.setenv("EMGRID_NOMINATIM_URL", "none in tests")
    for name in ("getaddrinfo", "gethostbyname"):
        monkeypatch.setattr(socket, name, partial(_resolve_loopback, getattr(socket, name)))


def _resolve_loopback(resolve, host, *args, **kwargs):
    try:
        local = host in (None, "localhost") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = False
    if not local:
        pytest.fail(f"A test tried to reach {host}")
    return resolve(host, *args, **kwargs)


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("EMGRID_CACHE_DIR", str(tmp_path_factory.getbasetemp() / f"cache-{uuid4().hex}"))


def pytest_collection_finish():
    # The libraries and the collected tests stay to the end, so looking for garbage among them is wasted time.
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker(pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning"))


@pytest.fixture(autouse=True)
def examples_stand_alone(request, monkeypatch):
    """A docstring's example runs in an empty folder. All examples share one reading of the sample city."""
    if isinstance(request.node, pytest.DoctestItem) or request.node.path.name == "test_docs.py":
        from emgrid_geo.city.presets import Preset

        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        monkeypatch.setattr(Preset, "city", _remembering(Preset.city))
    yield
    if isinstance(request.node, pytest.DoctestItem):
        import matplotlib.pyplot as plt

        plt.close("all")


_remembering = cache(cache)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _without_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _without_skips_in_ci((yield))


def _without_skips_in_ci(report):
    """Only a test that needs the reference data may skip in CI, and only where that folder is absent."""
    is_excused = not SHARED.exists() and NEEDS_SHARED in str(report.longrepr)
    if report.skipped and os.environ.get("CI") and not is_excused:
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report
