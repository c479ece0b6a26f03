"""A TCP relay on loopback that a test can cut."""

import contextlib
import select
import socket
import threading


class Cable:
    """`cut` hangs up on both ends; `mute` loses all bytes without a word, as a dead radio does."""

    def __init__(self, far_port):
        self._far_port, self._state = far_port, "whole"
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self._peers = {}
        self._thread = threading.Thread(target=self._relay)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._state = "gone"
        self._thread.join()
        self._hang_up()
        self._server.close()

    def cut(self):
        self._state = "cut"

    def mute(self):
        self._state = "mute"

    def mend(self):
        self._state = "whole"

    def _relay(self):
        while self._state != "gone":
            ready, _, _ = select.select([self._server, *self._peers], [], [], 0.05)
            try:
                for end in ready:
                    self._accept() if end is self._server else self._pass_on(end)
            except OSError:
                self._hang_up()
            if self._state == "cut":
                self._hang_up()

    def _accept(self):
        near, _ = self._server.accept()
        with contextlib.ExitStack() as on_failure:
            on_failure.enter_context(near)
            far = socket.create_connection(("127.0.0.1", self._far_port))
            on_failure.pop_all()
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peers |= {near: far, far: near}

    def _pass_on(self, end):
        data = end.recv(65536)
        if not data:
            raise ConnectionResetError
        if self._state == "whole":
            self._peers[end].sendall(data)

    def _hang_up(self):
        while self._peers:
            self._peers.popitem()[0].close()
