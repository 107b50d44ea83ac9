"""A hook for MkDocs: a file that a page links to outside docs/, such as a notebook, joins the site."""

import re
import shutil
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]

_OUTSIDE_LINK = re.compile(r"\[([^\]]+)\]\(\.\./([^)#]+)[^)]*\)")


def on_page_markdown(markdown: str, config: Any, **_: object) -> str:
    def offer(link: re.Match[str]) -> str:
        text, name = link.groups()
        if not (ROOT / name).is_file():
            return link[0]  # MkDocs reports it
        copy = Path(config.site_dir, "files", name)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / name, copy)
        return f'<a href="files/{name}" download>{text}</a>'

    return _OUTSIDE_LINK.sub(offer, markdown)
