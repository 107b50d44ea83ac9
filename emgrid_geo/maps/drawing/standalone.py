"""The page of `emgrid draw`, as a file or served on this machine. The command line reads what it saves."""

from __future__ import annotations

import json
import secrets
import shlex
import threading
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import shapely
from folium.plugins import Draw
from shapely.errors import ShapelyError
from shapely.geometry import shape

from emgrid_geo.base.errors import EMGridError, InputError, OutputError
from emgrid_geo.base.files import FilePath, replacing
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import escape_html
from emgrid_geo.maps.drawing import roles
from emgrid_geo.maps.scene.basemap import VERTICES
from emgrid_geo.maps.web.folium_layers import add_scene
from emgrid_geo.maps.web.page import Page, Switcher, list_html, tile_layer

_EXPORT_NAME = "drawing.geojson"
# Some providers refuse pages opened from a file, so the reader gets a choice.
_TILES = ("OpenStreetMap", "OpenStreetMap DE", "OpenTopoMap")
_LOOPBACK = "127.0.0.1"
_MOST_BYTES = 20_000_000


def write_draw_page(path: FilePath, where: roles.Where = None) -> None:
    """Write a page for drawing over a `City`, an area, a (longitude, latitude) centre, or the world."""
    _draw_page(where, Path(_EXPORT_NAME), token=None).write(path)


def serve_draw_page(
    path: FilePath, where: roles.Where = None, *, port: int = 0, announce: Callable[[str], object]
) -> bool:
    """Serve the page on loopback until its drawing is saved to `path`, or the user interrupts.

    Parameters
    ----------
    path : path
        The GeoJSON file to write. An earlier drawing there is continued, and any other file is refused.
    where : City, area, (longitude, latitude) or None
        Where the map starts.
    port : int, default 0
        The port to listen on, or 0 for any free one.
    announce : callable
        Is given the page's address once that can be opened.

    Returns
    -------
    bool
        Whether a drawing was saved.
    """
    target, token = Path(path).expanduser(), secrets.token_urlsafe()
    page = _draw_page(where, target, token, _earlier_features(target)).to_bytes()
    try:
        server = _DrawingServer(port, page, token, target)
    except (OSError, OverflowError) as error:
        raise OutputError(
            f"The page cannot be served on port {port}: {error}. Choose another port."
        ) from error
    with server, suppress(KeyboardInterrupt):
        announce(f"http://{_LOOPBACK}:{server.server_port}/{token}/")
        while not server.finished.is_set():
            server.handle_request()
    return server.finished.is_set()


def _draw_page(
    where: roles.Where, target: Path, token: str | None, earlier: list[roles.Feature] | None = None
) -> Page:
    backdrop = roles.Backdrop.of(where)
    features = earlier or []
    if where is None and features:
        west, south, east, north = shapely.total_bounds(
            [shape(each["geometry"]) for each in features]
        ).tolist()
        backdrop = roles.Backdrop((west, south, east, north))
    if backdrop.area is not None:
        others = [each for each in features if each["properties"]["role"] != "area"]
        features = roles.features_of("area", backdrop.area) + others
    scene = backdrop.scene(VERTICES)
    settings = {
        "ownsPage": True,
        "features": features,
        "styles": roles.ROLE_STYLES,
        "tools": roles.TOOLS,
        "circleCorners": roles.CIRCLE_CORNERS,
        "fileName": target.name,
        "token": token,
    }
    choices = "".join(f'<option value="{role}">{name}</option>' for name, role in roles.ROLE_CHOICES.items())
    notes = scene.notes
    if backdrop.city is None:
        remedy = "" if token else f", or run emgrid draw again with {option('serve')}"
        notes = [f"If the background stays blank, choose another at the top right{remedy}."]
    panel = f"""<h1>Draw</h1>{list_html("steps", roles.INSTRUCTIONS)}
<label>{roles.CHOICE_LABEL}<select id="role" autocomplete="off">{choices}</select></label>
<p id="drawn" role="status"></p>
<button id="export" disabled>{"Save and finish" if token else "Export"}</button>
<p class="notice" id="saved" role="status" hidden></p>
<p>Then: <code>emgrid plan --area {escape_html(shlex.quote(str(target)))}</code></p>
{list_html("notes", notes)}"""
    page = Page("Draw", backdrop.bounds, plugin=Draw)
    add_scene(page, scene, variable="emgrid", panel=panel, scripts=["drawing.js"], settings=settings)
    if backdrop.city is None:
        for number, name in enumerate(_TILES):
            page.add_child(tile_layer(name, f"emgrid_tiles{number}", show=number == 0))
        page.add_child(Switcher("emgrid_switcher"))
    return page


def _earlier_features(path: Path) -> list[roles.Feature]:
    if not path.exists():
        return []
    try:
        return _drawn_features(path.read_bytes())
    except (OSError, InputError) as error:
        raise InputError(
            f"{path} exists and is not a drawing, so it will not be replaced. Give another name with "
            f"{option('out')}."
        ) from error


def _drawn_features(content: bytes) -> list[roles.Feature]:
    """Read the features of a drawing, each of which must be a shape that suits its role."""
    try:
        features: list[roles.Feature] = json.loads(content)["features"]
        kinds = {(each["properties"]["role"], shape(each["geometry"]).geom_type) for each in features}
    except (ValueError, LookupError, TypeError, AttributeError, ShapelyError):
        kinds = set()
    if not kinds or not kinds <= {("area", "Polygon"), ("no_fly", "Polygon"), ("border", "LineString")}:
        raise InputError("This is not a drawing of an area, a border or no-fly zones.")
    return features


class _DrawingServer(ThreadingHTTPServer):
    timeout = 0.2

    def __init__(self, port: int, page: bytes, token: str, target: Path) -> None:
        self.page, self.token, self.target = page, token, target
        self.finished = threading.Event()
        super().__init__((_LOOPBACK, port), _DrawingHandler)

    def server_bind(self) -> None:
        # HTTPServer would look up the machine's name, which can take long and is not needed.
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]


class _DrawingHandler(BaseHTTPRequestHandler):
    """Answers its own page alone, since any web site and any user of the machine can reach loopback."""

    server: _DrawingServer
    timeout = 30

    def do_GET(self) -> None:
        if self._is_for(""):
            self._reply(HTTPStatus.OK, self.server.page, "text/html")
        else:
            self._reply(HTTPStatus.FORBIDDEN, b"Open the whole address that emgrid draw printed.")

    def do_POST(self) -> None:
        is_own = self.headers.get("Origin") == f"http://{self.headers.get('Host')}"
        if not (
            is_own and self._is_for("save") and self._matches(self.headers.get("X-Emgrid-Token", ""), "{}")
        ):
            self._reply(
                HTTPStatus.FORBIDDEN, b"A drawing is taken only from the page that emgrid draw serves."
            )
            return
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal() or int(length) > _MOST_BYTES:
            self._reply(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, b"The drawing is too large to be saved.")
            return
        try:
            _drawn_features(content := self.rfile.read(int(length)))
            with replacing(self.server.target) as scratch:
                scratch.write_bytes(content)
        except EMGridError as error:
            self._reply(HTTPStatus.BAD_REQUEST, str(error).encode("utf-8", "replace"))
            return
        try:
            message = f"The drawing is saved as {self.server.target}. You can close this page."
            self._reply(HTTPStatus.OK, message.encode("utf-8", "replace"))
        finally:
            self.server.finished.set()

    def log_message(self, format: str, *args: object) -> None:
        """Keep requests, and with them the token, out of the terminal."""

    def _is_for(self, name: str) -> bool:
        # Another name in Host means that a foreign domain was pointed at this machine (DNS rebinding).
        host = self.headers.get("Host", "").partition(":")[0]
        return host in (_LOOPBACK, "localhost") and self._matches(self.path, "/{}/" + name)

    def _matches(self, given: str, pattern: str) -> bool:
        return secrets.compare_digest(given.encode(), pattern.format(self.server.token).encode())

    def _reply(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Frame-Options", "DENY")
        # Tile servers want a Referer. This gives them the origin, without the token in the path.
        self.send_header("Referrer-Policy", "strict-origin")
        self.end_headers()
        self.wfile.write(body)
