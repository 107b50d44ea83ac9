"""A stand-in for Overpass and Nominatim on loopback."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import osmium
import shapely


class StandIn:
    """Answers each request with the next of `mishaps`, (status, body[, headers]), and then with `answer`."""

    def __init__(self, answer):
        self.answer, self.mishaps, self.requests, self.places, self.url = answer, [], [], {}, ""
        self.user_agents = set()

    def respond(self, path, fields):
        self.requests.append((path, fields))
        if self.mishaps:
            return self.mishaps.pop(0)
        if path.endswith("/search"):
            return 200, self.places.get(fields["q"], [])
        return 200, self.answer(fields["data"])

    def add_place(self, name, shape, display_name=None):
        """Add a match for `name`, after those that it has."""
        west, south, east, north = shape.bounds
        found = {"importance": 1, "display_name": display_name or name, "lat": south, "lon": west}
        found |= {"boundingbox": [south, north, west, east], "geojson": shape.__geo_interface__}
        self.places.setdefault(name, []).append(found)


@contextmanager
def serving(answer):
    stand_in = StandIn(answer)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            stand_in.user_agents.add(self.headers["User-Agent"])
            address = urlsplit(self.path)
            form = address.query or self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            status, body, *headers = stand_in.respond(
                address.path, {k: v[0] for k, v in parse_qs(form).items()}
            )
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | dict(*headers)).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        stand_in.url = f"http://127.0.0.1:{server.server_port}/api"
        thread = threading.Thread(target=server.serve_forever, args=(0.02,))
        thread.start()
        try:
            yield stand_in
        finally:
            server.shutdown()
            thread.join()


def asked_outline(query):
    numbers = list(map(float, re.search(r"poly:'([^']*)'", query)[1].split()))
    return shapely.Polygon(zip(numbers[1::2], numbers[::2], strict=True))


def select(elements, query):
    """What Overpass would send for osmnx's query: whatever has the tags and meets its outline, whole."""
    clauses = set(re.findall(r"""\[['"]([\w:]+)['"](?:(=|~)['"]([^'"]*)['"])?\]""", query))

    def is_asked(tags):
        return any(
            key in tags and (not test or (re.search(value, tags[key]) if test == "~" else tags[key] == value))
            for key, test, value in clauses
        )

    by_id, outline = {(each["type"], each["id"]): each for each in elements}, asked_outline(query)

    def meets(each):
        if each["type"] == "relation":
            members = (by_id.get((member["type"], member["ref"])) for member in each["members"])
            return any(map(meets, filter(None, members)))
        nodes = filter(None, (by_id.get(("node", ref)) for ref in each.get("nodes", [each["id"]])))
        points = [(node["lon"], node["lat"]) for node in nodes]
        return outline.intersects(
            shapely.LineString(points) if len(points) > 1 else shapely.MultiPoint(points)
        )

    found = {key for key, each in by_id.items() if is_asked(each.get("tags", {})) and meets(each)}
    for kind in ("relation", "way"):
        for each in (each for each in elements if each["type"] == kind and (kind, each["id"]) in found):
            found |= {(member["type"], member["ref"]) for member in each.get("members", ())}
            found |= {("node", ref) for ref in each.get("nodes", ())}
    return {"version": 0.6, "elements": [each for each in elements if (each["type"], each["id"]) in found]}


def elements_of(path):
    """An .osm or .osm.pbf file as Overpass would list it."""
    elements = []
    for each in osmium.FileProcessor(path):
        if each.is_node():
            body = {"type": "node", "lon": each.lon, "lat": each.lat}
        elif each.is_way():
            body = {"type": "way", "nodes": [node.ref for node in each.nodes]}
        else:
            kinds = {"n": "node", "w": "way", "r": "relation"}
            members = [{"type": kinds[m.type], "ref": m.ref, "role": m.role} for m in each.members]
            body = {"type": "relation", "members": members}
        elements.append({"id": each.id, **body} | ({"tags": dict(each.tags)} if len(each.tags) else {}))
    return elements
