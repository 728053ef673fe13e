"""A reverse proxy on loopback that asks for a login, and serves each worker under a prefix."""

import base64
import threading
from contextlib import closing, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

LOGIN = {"username": "me", "password": "let me in"}
_CREDENTIALS = f"Basic {base64.b64encode(':'.join(LOGIN.values()).encode()).decode()}"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, headers, body = 401, [("WWW-Authenticate", 'Basic realm="workers"')], b""
        _, name, path = self.path.split("/", 2)
        with suppress(OSError):  # the worker or the browser has gone
            if self.headers["Authorization"] == _CREDENTIALS:
                with closing(HTTPConnection("127.0.0.1", self.server.ports[name], 30)) as worker:
                    worker.request("GET", f"/{path}")
                    reply = worker.getresponse()
                    status, headers, body = reply.status, reply.getheaders(), reply.read()
            self.send_response_only(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)


class Proxy(ThreadingHTTPServer):
    """`ports` has each worker's, by its prefix."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.ports = f"http://127.0.0.1:{self.server_port}", {}
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()
