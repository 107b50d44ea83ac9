"""Run an osmnx request under our rules: bounded retries, whole replies, and no trace left in the process."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar
from urllib.parse import urlsplit

import osmnx
import requests

from emgrid_geo.base.errors import DownloadError
from emgrid_geo.base.progress import announce, progress
from emgrid_geo.readers.osm.overpass import failure_remark

WAITS_S = (3.0, 10.0, 20.0, 30.0)
"""Between attempts, while a server is busy."""
_LONGEST_WAIT_S = 60.0
_BUSY = (408, 429, 500, 502, 503, 504)

Answer = TypeVar("Answer")

_settings_lock = threading.RLock()


class _FailedError(Exception):
    def __init__(self, cause: str, retries: int, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.retries, self.wait_s = retries, wait_s


def ask(
    request: Callable[[], Answer], *, what: str, url: str, remedy: str, **settings: Any
) -> tuple[Answer, list[Any]]:
    """What `request` returns under these osmnx `settings`, and the JSON of each reply that it got."""
    host, attempt = urlsplit(url).hostname, 0
    while True:
        try:
            with progress(f"Downloading {what}"):
                return _attempt(request, settings)
        except _FailedError as failure:
            if attempt >= failure.retries:
                tries = f", after {attempt + 1} attempts" if attempt else ""
                raise DownloadError(
                    f"Could not download {what}{tries}: {host} {failure}. {remedy}"
                ) from failure
            wait = min(max(WAITS_S[attempt], failure.wait_s), _LONGEST_WAIT_S)
            attempt += 1
            announce(f"{host} {failure}. Trying again in {wait:g} s ({attempt} of {failure.retries}).")
            time.sleep(wait)


def _attempt(request: Callable[[], Answer], settings: dict[str, Any]) -> tuple[Answer, list[Any]]:
    replies: list[Any] = []

    def inspect(response: requests.Response, **_: object) -> None:
        if not response.is_redirect:
            replies.append(_whole_reply(response))

    with _osmnx_settings(inspect, settings):
        try:
            return request(), replies
        except requests.Timeout as error:
            raise _FailedError("did not answer in time", retries=1) from error
        except requests.exceptions.ChunkedEncodingError as error:
            raise _FailedError("broke off its reply", retries=2) from error
        except requests.RequestException as error:
            raise _FailedError(f"cannot be reached ({type(error).__name__})", retries=1) from error


def _whole_reply(response: requests.Response) -> Any:
    """osmnx would retry a busy server for ever, and would take a partial reply for a success."""
    if not response.ok:
        asked = response.headers.get("Retry-After", "")
        retries = len(WAITS_S) if response.status_code in _BUSY else 0
        cause = f"answered {response.status_code} {response.reason}"
        raise _FailedError(cause, retries, float(asked) if asked.isdecimal() else 0)
    try:
        reply = response.json()
    except ValueError as error:
        raise _FailedError("sent a reply that is cut short or is not JSON", retries=2) from error
    if isinstance(reply, dict) and (remark := failure_remark(reply)):
        raise _FailedError(f"sent only part of the data ({remark})", retries=2)
    return reply


@contextmanager
def _osmnx_settings(hook: Callable[..., None], settings: dict[str, Any]) -> Iterator[None]:
    with _settings_lock:
        theirs = osmnx.settings.requests_kwargs
        their_hooks = theirs.get("hooks", {}).get("response", [])
        hooks = [*(their_hooks if isinstance(their_hooks, list) else [their_hooks]), hook]
        ours = settings | {
            "requests_kwargs": theirs | {"hooks": {"response": hooks}},
            "use_cache": False,  # its cache keeps empty replies for ever and is not written atomically
            "overpass_rate_limit": False,  # its polling of /status can loop, or wait a minute in silence
            "doh_url_template": None,  # no name is looked up at a resolver that the user did not choose
        }
        before, resolver = {name: getattr(osmnx.settings, name) for name in ours}, socket.getaddrinfo
        vars(osmnx.settings).update(ours)
        try:
            yield
        finally:
            vars(osmnx.settings).update(before)
            socket.getaddrinfo = resolver  # osmnx replaces it for the whole process
