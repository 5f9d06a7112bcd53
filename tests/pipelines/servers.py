"""Web servers on loopback, which answer as a test tells them to."""

import collections
import contextlib
import http.server
import threading


@contextlib.contextmanager
def serving(handler, tls=None, address="127.0.0.1"):
    with http.server.ThreadingHTTPServer((address, 0), handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"https://localhost:{server.server_port}" if tls else f"http://{address}:{server.server_port}"
        finally:
            server.shutdown()


def answering(answer, tls=None, address="127.0.0.1"):
    """`answer(path, headers, count)` gives a body, a status, or a status with headers and a body."""
    counts = collections.Counter()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            counts[self.path] += 1
            match answer(self.path, self.headers, counts[self.path]):
                case int(status):
                    headers, body = {}, b""
                case (status, headers, body):
                    pass
                case body:
                    status, headers = 200, {}
            body = body.encode() if isinstance(body, str) else body
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            with contextlib.suppress(OSError):
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    return serving(Handler, tls, address)


def serving_folder(folder):
    return answering(lambda path, *_: (folder / path[1:]).read_bytes() if (folder / path[1:]).is_file() else 404)
