"""A loopback TCP proxy that holds one request back, and delivers it when told to."""

import select
import socket
import threading
from contextlib import suppress


class DelayingProxy:
    """Other connections pass meanwhile. What follows on the held connection waits behind it."""

    def __init__(self, port):
        self._target = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.holding, self._closing = threading.Event(), threading.Event()
        self.sender_ended = None
        """How the sender ended the held connection: `reset`, `closed` or not yet."""
        self.drops_replies = False
        self._wanted, self._held_ends, self._held = None, (None, None), b""
        self._peers, self._lock = {}, threading.Lock()
        self._thread = threading.Thread(target=self._run)
        self._senders = set()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_details):
        self._closing.set()
        self._thread.join()
        for end in {self._listener, *self._peers, *self._held_ends} - {None}:
            end.close()

    def hold(self, wanted):
        """Hold the next chunk for which `wanted(chunk)` is true."""
        self._wanted = wanted

    def answer_sender(self, reply):
        """Send this in the server's place, and hang up."""
        self._held_ends[0].sendall(reply)
        self._held_ends[0].shutdown(socket.SHUT_WR)

    def deliver(self):
        """Gives the first bytes of the reply, and ends the connection."""
        with self._lock:
            far = self._held_ends[1]
            far.settimeout(30)
            far.sendall(self._held)
        return far.recv(65536)

    def release(self):
        """Deliver it, and let the connection go on."""
        with self._lock:
            (near, far), self._held_ends = self._held_ends, (None, None)
            self._peers |= {near: far, far: near}
            far.sendall(self._held)

    def _run(self):
        while not self._closing.is_set():
            for end in select.select([self._listener, *list(self._peers)], [], [], 0.01)[0]:
                with self._lock:
                    if end is self._listener:
                        near, far = end.accept()[0], socket.create_connection(self._target)
                        for each in (near, far):
                            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        self._peers |= {near: far, far: near}
                        self._senders.add(near)
                    elif end in self._peers:
                        self._pass_on(end, self._peers[end])

    def _pass_on(self, source, target):
        try:
            chunk, ending = source.recv(65536), "closed"
        except OSError:
            chunk, ending = b"", "reset"
        if source is self._held_ends[0]:
            self._held += chunk
            if not chunk:
                self.sender_ended = ending
                del self._peers[source]
        elif not chunk:
            for end in (source, target):
                del self._peers[end]
                end.close()
        elif source in self._senders and self._wanted and self._wanted(chunk):
            self._wanted, self._held_ends, self._held = None, (source, target), chunk
            del self._peers[target]
            self.holding.set()
        elif source in self._senders or not self.drops_replies:
            with suppress(OSError):
                target.sendall(chunk)
