"""Receivers of notifications, on loopback."""

import contextlib
import email.policy
import json
import socket
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
from aiosmtpd.controller import Controller

from tests.support.processes import PATIENCE, until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Hook(ThreadingHTTPServer):
    """It keeps what it accepts. With a `status` of None it never answers."""

    def __init__(self, status=200, location=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.location, self.over = status, location, threading.Event()
        self.url, self.tried, self.taken = f"http://127.0.0.1:{self.server_port}", [], []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.over.set()
        self.shutdown()
        self.server_close()

    def events(self):
        return [(each["event"], each["alert"] and each["alert"]["kind"]) for each in self.taken]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook, status = self.server, self.server.status
        hook.tried.append(body := json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        if status is None:
            hook.over.wait()
            return
        hook.taken += [body] * (status == 200)
        self.send_response(status)
        self.send_header("Location", hook.location)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def mailbox():
    """Gives an Apprise URL, and the list that its mail arrives in."""
    mails, port = [], free_port()

    class Keeper:
        async def handle_DATA(self, server, session, envelope):
            mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    controller = Controller(Keeper(), hostname="127.0.0.1", port=port, ready_timeout=PATIENCE)
    controller.start()
    try:
        yield f"mailto://127.0.0.1:{port}?from=sensor@example.org&to=noc@example.org", mails
    finally:
        controller.stop()


@contextlib.contextmanager
def alertmanager(program, folder, hook):
    """One that passes everything on to the hook. Gives its URL."""
    route = {"receiver": "hook", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    receivers = [{"name": "hook", "webhook_configs": [{"url": hook.url}]}]
    (config := folder / "alertmanager.yml").write_text(
        json.dumps({"route": route, "receivers": receivers})
    )
    address = f"127.0.0.1:{free_port()}"
    flags = (
        f"--config.file={config}",
        f"--storage.path={folder}/am",
        f"--web.listen-address={address}",
    )

    def ready():
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"http://{address}/-/ready", trust_env=False).is_success

    with subprocess.Popen(
        [program, *flags, "--cluster.listen-address="], stderr=subprocess.DEVNULL
    ) as process:
        try:
            until(ready)
            yield f"http://{address}"
        finally:
            process.kill()
