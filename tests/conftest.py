"""Rules for the whole suite: seeded property tests, loopback only, and no skips in CI."""

import ipaddress
import os
import socket
from functools import partial
from uuid import uuid4

import matplotlib
import pytest
from hypothesis import settings

collect_ignore = ["support"]
matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    # No address at all, so that a child process cannot start a download either.
    monkeypatch.setenv("EMGRID_OVERPASS_URL", "none in tests")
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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report
