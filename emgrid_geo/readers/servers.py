"""What every download shares: a cache, a bounded number of retries, and a User-Agent that names us."""

import gzip
import hashlib
import json
import os
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
from platformdirs import user_cache_path

from emgrid_geo import __version__
from emgrid_geo.base.errors import DownloadError, InputError, OutputError
from emgrid_geo.base.files import replacing
from emgrid_geo.base.progress import announce

USER_AGENT = f"emgrid-geo/{__version__} (drone depot siting; Python package)"
TIMEOUT_S = 60.0
WAITS_S = (3.0, 10.0, 20.0, 30.0)
"""The pauses between attempts, while a server is busy."""
RATE_LIMIT_WAIT_S = 30.0
"""The least pause after a 429. Overpass asks for it in its rules, and sends no Retry-After."""
CACHE_FORMAT_VERSION = 1
CACHE_DAYS = 30

_LONGEST_WAIT_S = 60.0
_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)

Answer = TypeVar("Answer")


class AttemptError(Exception):
    """One request failed. The message continues a sentence that starts with the server's name."""

    def __init__(self, cause: str, retries: int, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.retries, self.wait_s = retries, wait_s


def server_url(url: str) -> str:
    """Check that `url` is a web address, and return it without a final slash."""
    with suppress(ValueError):
        if (parts := urlsplit(url)).scheme in ("http", "https") and parts.hostname:
            return url.rstrip("/")
    raise InputError(f"{url!r} is not the address of a server. Give one that starts with https://.")


def get(url: str) -> requests.Response:
    """Send one GET request with our User-Agent. Call it inside `with_retries`."""
    return requests.get(url, headers={"User-Agent": USER_AGENT}, timeout=TIMEOUT_S)


def check_status(response: requests.Response) -> None:
    """Raise the `AttemptError` that an HTTP error status calls for."""
    if response.ok:
        return
    response.close()
    status, asked = response.status_code, response.headers.get("Retry-After", "")
    cause = f"answered {status} {response.reason}"
    if status == 406:
        cause += (
            ", which means that it refuses this client. Public servers do so after too many requests from "
            "one address, or when a proxy replaces the User-Agent header, and trying again at once does "
            "not help"
        )
    wait_s = max(float(asked) if asked.isdecimal() else 0, RATE_LIMIT_WAIT_S if status == 429 else 0)
    raise AttemptError(cause, len(WAITS_S) if status in _BUSY_STATUSES else 0, wait_s)


def with_retries(attempt: Callable[[], Answer], *, what: str, url: str, remedy: str) -> Answer:
    """Call `attempt` until it succeeds, or until its kind of failure has used up its retries.

    `attempt` reports a failure by an `AttemptError` or by an exception of requests. Every pause is announced.
    The final `DownloadError` says that `what` could not be downloaded, and ends in the sentence `remedy`.
    """
    host, retried = urlsplit(url).hostname, 0
    while True:
        try:
            return attempt()
        except (AttemptError, requests.RequestException) as error:
            failure = _as_attempt_error(error)
            if retried >= failure.retries:
                tries = f", after {retried + 1} attempts" if retried else ""
                raise DownloadError(
                    f"Could not download {what}{tries}: {host} {failure}. {remedy}"
                ) from error
        wait_s = min(max(WAITS_S[retried], failure.wait_s), _LONGEST_WAIT_S)
        retried += 1
        announce(f"{host} {failure}. Trying again in {wait_s:g} s ({retried} of {failure.retries}).")
        time.sleep(wait_s)


def read_cache(*key: str) -> Any:
    """Return what `write_cache` stored under `key`, or None if that is missing, old or damaged."""
    path = _cache_path(key)
    try:
        if time.time() - path.stat().st_mtime > CACHE_DAYS * 86_400:
            return None
        entry = json.loads(gzip.decompress(path.read_bytes()))
        return entry["content"] if entry["format_version"] == CACHE_FORMAT_VERSION else None
    except (OSError, EOFError, ValueError, LookupError, TypeError, zlib.error):
        return None


def write_cache(content: object, *key: str) -> None:
    """Store any JSON value in the user's cache folder. A folder that cannot be written is no error."""
    entry = json.dumps({"format_version": CACHE_FORMAT_VERSION, "content": content})
    try:
        with replacing(_cache_path(key)) as scratch:
            scratch.write_bytes(gzip.compress(entry.encode(), compresslevel=3))
    except OutputError as error:
        announce(f"The download is not cached; EMGRID_CACHE_DIR sets the folder. {error}")


def _as_attempt_error(error: Exception) -> AttemptError:
    if isinstance(error, AttemptError):
        return error
    if isinstance(error, requests.Timeout):
        return AttemptError("did not answer in time", retries=1)
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return AttemptError("broke off its reply", retries=2)
    return AttemptError(f"cannot be reached ({type(error).__name__})", retries=1)


def _cache_path(key: tuple[str, ...]) -> Path:
    folder = os.environ.get("EMGRID_CACHE_DIR") or user_cache_path("emgrid-geo", appauthor=False)
    return Path(folder, hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32] + ".json.gz")
