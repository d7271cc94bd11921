"""TCP peers of our own making: a listener for mocks, and a relay that records and misbehaves."""

import contextlib
import dataclasses
import socket
import threading

from . import PATIENCE


class Listener:
    """Calls `serve(socket)` on a thread for each connection."""

    def __init__(self, serve, host="127.0.0.1", port=0):
        self.socket = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        self.host, self.port = self.socket.getsockname()[:2]
        self.serve, self.peers = serve, []
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                peer, _ = self.socket.accept()
                self.peers.append(peer)
                threading.Thread(target=self.attend, args=[peer], daemon=True).start()

    def attend(self, peer):
        with peer, contextlib.suppress(OSError, EOFError):
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.serve(peer)

    def cut(self):
        for peer in list(self.peers):
            hang_up(peer)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        hang_up(self.socket)
        self.socket.close()
        self.cut()


@dataclasses.dataclass
class Stream:
    up: bytearray = dataclasses.field(default_factory=bytearray)
    down: bytearray = dataclasses.field(default_factory=bytearray)
    client_ended: bool = False


class Tap(Listener):
    """Relays to `target` in pieces of at most `piece` bytes, and keeps what passed."""

    def __init__(self, target, piece=65536, splits_requests=True, **place):
        self.target, self.piece, self.splits_requests, self.streams = target, piece, splits_requests, []
        self.flows_down = threading.Event()
        self.flows_down.set()
        super().__init__(self.relay, **place)

    def relay(self, client):
        stream = Stream()
        self.streams.append(stream)
        with socket.create_connection((self.target.host, self.target.port)) as server:
            server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.peers.append(server)
            down = threading.Thread(target=self.pump, args=[server, client, stream.down, self.flows_down], daemon=True)
            down.start()
            self.pump(client, server, stream.up)
            stream.client_ended = True
            down.join()

    def pump(self, source, sink, seen, gate=None):
        with contextlib.suppress(OSError):
            while data := source.recv(self.piece if gate or self.splits_requests else 65536):
                seen += data
                if gate:
                    gate.wait(PATIENCE)
                sink.sendall(self.change(data))
        hang_up(sink, socket.SHUT_WR)

    def change(self, data):
        return data

    def saw(self, data):
        return any(data in stream.up or data in stream.down for stream in self.streams)


def hang_up(connection, how=socket.SHUT_RDWR):
    with contextlib.suppress(OSError):
        connection.shutdown(how)
