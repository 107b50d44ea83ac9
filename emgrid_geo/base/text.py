"""Keep names from users and from OpenStreetMap literal, wherever they are shown."""

import html
import re
from collections.abc import Iterable

OSM_CREDIT = "© OpenStreetMap contributors"

# folium hands text to Jinja and to JavaScript template literals, which act on these.
_TEMPLATE_CHARACTERS = {ord(character): f"&#{ord(character)};" for character in "`${}\\"}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def escape_html(text: object) -> str:
    """Text as HTML that no template engine or script will act on.

    >>> escape_html("<b>{{7*7}}")
    '&lt;b&gt;&#123;&#123;7*7&#125;&#125;'
    """
    return html.escape(str(text)).translate(_TEMPLATE_CHARACTERS)


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that it cannot steer a terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: f"\\x{ord(match.group()):02x}", text)


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """A number with its noun.

    >>> counted(1, "route"), counted(1200, "vertex", "vertices")
    ('1 route', '1,200 vertices')
    """
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def html_summary(title: str, facts: Iterable[tuple[str, str]], warnings: Iterable[str] = ()) -> str:
    """The card with which a result shows itself in a notebook."""
    rows = "".join(
        f'<tr><th style="text-align:left">{escape_html(label)}</th>'
        f'<td style="text-align:left">{escape_html(value)}</td></tr>'
        for label, value in facts
    )
    notes = "".join(f"<li>{escape_html(message)}</li>" for message in warnings)
    # The classes stop MathJax from typesetting names that hold dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{escape_html(title)}</strong>'
        f"<table>{rows}</table>{f'<ul>{notes}</ul>' if notes else ''}</div>"
    )
