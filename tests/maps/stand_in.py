"""A stand-in for Overpass and Nominatim on loopback. It returns only what a query selects."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import shapely

_SELECTOR = re.compile(r'(node|way|relation)\["([^"]+)"(?:([=~])"([^"]+)")?\]\(([^)]+)\);')


def _area(text):
    numbers = [float(number) for number in re.findall(r"-?[\d.]+", text)]
    if text.startswith("poly"):
        return shapely.Polygon(zip(numbers[1::2], numbers[::2], strict=True))
    south, west, north, east = numbers
    return shapely.box(west, south, east, north)


def select(elements, query):
    by_key = {(element["type"], element["id"]): element for element in elements}

    def with_parts(key):
        refs = [("node", ref) for ref in by_key[key].get("nodes", [])]
        refs += [(member["type"], member["ref"]) for member in by_key[key].get("members", [])]
        return {key}.union(*map(with_parts, refs))

    def lies_in(key, area):
        nodes = [by_key[part] for part in with_parts(key) if part[0] == "node"]
        return any(shapely.intersects_xy(area, node["lon"], node["lat"]) for node in nodes)

    found = set()
    for kind, tag, operator, wanted, area in _SELECTOR.findall(query):
        pattern = {"": "", "=": f"^{re.escape(wanted)}$", "~": wanted}[operator]
        for key, element in by_key.items():
            fits = tag in element["tags"] and re.search(pattern, element["tags"][tag])
            if key[0] == kind and fits and lies_in(key, _area(area)):
                found |= with_parts(key) if "(._;>;);" in query else {key}
    return [element for key, element in by_key.items() if key in found]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._reply(self.server.places)

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        self._reply({"elements": select(self.server.elements, form["data"][0])})

    def _reply(self, document):
        """Send the next mishap, a (status, body, headers), or else the document."""
        self.server.requests += 1
        self.server.agents.append(self.headers["User-Agent"])
        usual = (200, json.dumps(document), {})
        status, body, headers = self.server.mishaps.pop(0) if self.server.mishaps else usual
        self.send_response(status)
        for name, value in ({"Content-Length": len(body.encode())} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@contextmanager
def stand_in(elements, places):
    with HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.elements, server.places, server.mishaps, server.requests = elements, places, [], 0
        server.agents = []
        server.url = f"http://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
