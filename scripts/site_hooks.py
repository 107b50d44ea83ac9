"""Hooks for MkDocs, which make a site that works when it is opened from a file."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]

_OUTSIDE_LINK = re.compile(r"\[([^\]]+)\]\(\.\./([^)#]+)[^)]*\)")

_WORKER_FROM_TEXT = """\
if (location.protocol === "file:") {{
  const script = URL.createObjectURL(new Blob([{source}]));
  window.Worker = class extends Worker {{
    constructor() {{ super(script); }}
  }};
}}
"""


def on_page_markdown(markdown: str, config: Any, **_: object) -> str:
    """Add to the site each file outside docs/ that a page links to, such as a notebook."""

    def offer(link: re.Match[str]) -> str:
        text, name = link.groups()
        if not (ROOT / name).is_file():
            return link[0]  # MkDocs reports it
        copy = Path(config.site_dir, "files", name)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / name, copy)
        return f'<a href="files/{name}" download>{text}</a>'

    return _OUTSIDE_LINK.sub(offer, markdown)


def on_post_build(config: Any) -> None:
    """Put the search's index and worker into scripts, since a page from a file may load nothing else.

    The theme's own plugin for this fetches a script from the internet.
    """
    site = Path(config.site_dir)
    index = (site / "search/search_index.json").read_text("utf-8")
    (site / "search/search_index.js").write_text(f"var __index = {index}", "utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.min.js")
    script = _WORKER_FROM_TEXT.format(source=json.dumps(worker.read_text("utf-8")))
    (site / "search/worker.js").write_text(script, "utf-8")
