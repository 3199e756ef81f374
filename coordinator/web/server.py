"""uvicorn on a thread of its own."""

import logging
import socket
import threading

import uvicorn

from coordinator.room import ControlRoom
from coordinator.web.app import build_app
from zonewatch.errors import InputError

MAX_CONNECTIONS = 500
STOP_WAIT_S = 3


class WebServer:
    def __init__(self, room: ControlRoom) -> None:
        """Binds at once, so that a wrong address or certificate stops the start with a clear error."""
        http = room.settings.http
        config = uvicorn.Config(
            build_app(room),
            log_config=None,
            log_level=logging.WARNING,
            access_log=False,
            server_header=False,
            lifespan="off",
            ws="none",
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=STOP_WAIT_S - 1,
            ssl_certfile=http.cert_file,
            ssl_keyfile=http.key_file,
            ssl_keyfile_password="none",  # An encrypted key then fails, where OpenSSL would prompt for ever.
        )
        try:
            config.load()
        except OSError as error:
            raise InputError(
                f"{http.cert_file} and {http.key_file or 'its key'} must be a readable PEM certificate "
                f"and its unencrypted key ({error.strerror})."
            ) from None
        family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
        try:
            listener = socket.create_server((http.host, http.port), family=family)
        except (OSError, TypeError) as error:
            raise InputError(f"Cannot serve on {http.listen}: {error}. Choose another with --http.") from None
        # Inherited by each connection. Without it a short answer waits 40 ms behind its own headers.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        scheme = "https" if http.cert_file else "http"
        self.url = f"{scheme}://{http.listen.rpartition(':')[0]}:{listener.getsockname()[1]}/"
        self._server = uvicorn.Server(config)
        self.thread = threading.Thread(target=self._server.run, args=[[listener]], name="web", daemon=True)

    def start(self) -> None:
        self.thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        self.thread.join(STOP_WAIT_S)
