"""A loopback relay that fails as a network does: without a word, and delivering late."""

import socket
import threading
from contextlib import suppress


class Cable:
    """Stands in for a `LiveDemo` in `open_console`. While cut, bytes wait in it."""

    def __init__(self, demo):
        self._demo = demo
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.1)
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self._whole, self._closing = threading.Event(), threading.Event()
        self._sockets, self._pumps = [], []
        self._acceptor = threading.Thread(target=self._accept)
        self.sent = bytearray()
        """All that browsers have put into it."""

    def __enter__(self):
        self.mend()
        self._acceptor.start()
        return self

    def __exit__(self, *_details):
        self._closing.set()
        self.mend()
        self._acceptor.join()
        for end in self._sockets:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        for pump in self._pumps:
            pump.join()
        for end in [self._listener, *self._sockets]:
            end.close()

    def link(self, role):
        return self._demo.link(role).replace(self._demo.url, self.url)

    def cut(self):
        self._whole.clear()

    def mend(self):
        self._whole.set()

    def _accept(self):
        while not self._closing.is_set():
            with suppress(TimeoutError):
                near, _ = self._listener.accept()
                far = socket.create_connection(("127.0.0.1", self._demo.port))
                self._sockets += [near, far]
                for ends in ((near, far, self.sent), (far, near, bytearray())):
                    self._pumps.append(threading.Thread(target=self._pump, args=ends))
                    self._pumps[-1].start()

    def _pump(self, source, target, copy):
        with suppress(OSError):
            while chunk := source.recv(65536):
                copy += chunk
                self._whole.wait()
                target.sendall(chunk)
            self._whole.wait()
            target.shutdown(socket.SHUT_WR)
