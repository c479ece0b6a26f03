"""A TCP relay on loopback that a test can cut."""

import contextlib
import select
import socket
import threading
import time


class Cable:
    """`cut` hangs up on both ends. `mute` loses all bytes without a word, as a dead radio does. `hold` keeps the
    device's bytes back until it is mended. `lose` sees, may change, and says whether to drop those."""

    def __init__(self, far_port, baud=None):
        self._far_port, self._state, self._baud = far_port, "whole", baud
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self._peers, self._far = {}, set()
        self.to_device, self.from_device, self.connections = bytearray(), bytearray(), 0
        self.lose = lambda data: False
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

    def hold(self):
        self._state = "held"

    def mend(self):
        self._state = "whole"

    def _relay(self):
        while self._state != "gone":
            ready, _, _ = select.select([self._server, *self._peers], [], [], 0.02)
            for end in ready:
                try:
                    if end is self._server:
                        self._accept()
                    elif self._state == "held" and end in self._far:
                        time.sleep(0.005)
                    elif end in self._peers:
                        self._pass_on(end)
                except OSError:
                    for each in (end, self._peers[end]) if end in self._peers else ():
                        self._peers.pop(each).close()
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
        self._far.add(far)
        self.connections += 1

    def _pass_on(self, end):
        data = bytearray(end.recv(96 if self._baud else 65536))
        if not data:
            raise ConnectionResetError
        if self._baud:
            time.sleep(10 * len(data) / self._baud)
        if self._state in ("whole", "held") and not (end in self._far and self.lose(data)):
            (self.from_device if end in self._far else self.to_device).extend(data)
            self._peers[end].sendall(data)

    def _hang_up(self):
        while self._peers:
            self._peers.popitem()[0].close()
