"""A folder served on loopback, as a web server or as an S3 bucket, with a count of what is sent."""

import contextlib
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit


@contextlib.contextmanager
def serving(folder, *, ranged=True):
    """As S3, each folder inside is a bucket."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.folder, server.ranged, server.sent = folder, ranged, 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        url = urlsplit(self.path)
        path, query = self.server.folder / url.path.strip("/"), parse_qs(url.query)
        if "list-type" in query:
            return self._answer(200, _bucket_listing(path, query.get("prefix", [""])[0]))
        if path.is_dir():
            links = (f'<a href="{url.path.rstrip("/")}/{p.name}">.</a>' for p in path.iterdir())
            return self._answer(200, "".join(links).encode())
        if not path.exists():
            return self._answer(404, b"")
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not (asked and self.server.ranged):
            return self._answer(200, path.read_bytes())
        with path.open("rb") as file:
            return self._answer(206, file.read(int(asked[2]) + 1 - file.seek(int(asked[1]))))

    do_HEAD = do_GET

    def _answer(self, status, content):
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        if self.command == "GET":
            self.server.sent += len(content)
            self.wfile.write(content)

    def log_message(self, *_):
        pass


def _bucket_listing(bucket, prefix):
    entries = (
        f"<Contents><Key>{prefix}{path.name}</Key><Size>{path.stat().st_size}</Size></Contents>"
        if path.is_file()
        else f"<CommonPrefixes><Prefix>{prefix}{path.name}/</Prefix></CommonPrefixes>"
        for path in (bucket / prefix).glob("*")
    )
    return f"<ListBucketResult>{''.join(entries)}</ListBucketResult>".encode()
