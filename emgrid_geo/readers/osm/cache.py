"""Replies from servers, kept in the user's cache folder."""

import gzip
import hashlib
import json
import os
import time
import zlib
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from emgrid_geo.base.errors import OutputError
from emgrid_geo.base.files import replacing
from emgrid_geo.base.progress import announce

FORMAT_VERSION = 1
KEPT_DAYS = 30


def recall(*key: str) -> Any:
    """What `remember` stored under `key`; None if that is missing, old or damaged."""
    path = _entry(key)
    try:
        if time.time() - path.stat().st_mtime > KEPT_DAYS * 86_400:
            return None
        entry = json.loads(gzip.decompress(path.read_bytes()))
        return entry["content"] if entry["format_version"] == FORMAT_VERSION else None
    except (OSError, EOFError, ValueError, LookupError, TypeError, zlib.error):
        return None


def remember(content: object, *key: str) -> None:
    entry = json.dumps({"format_version": FORMAT_VERSION, "content": content})
    try:
        with replacing(_entry(key)) as scratch:
            scratch.write_bytes(gzip.compress(entry.encode(), compresslevel=3))
    except OutputError as error:
        announce(f"The download is not cached; EMGRID_CACHE_DIR sets the folder. {error}")


def _entry(key: tuple[str, ...]) -> Path:
    folder = os.environ.get("EMGRID_CACHE_DIR") or user_cache_path("emgrid-geo", appauthor=False)
    return Path(folder, hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32] + ".json.gz")
