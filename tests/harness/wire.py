"""A client that speaks Firebird's protocol by hand, for what no driver can be made to send."""

import collections
import hashlib
import secrets
import socket
import struct
import zlib
from decimal import Decimal

from Crypto.Cipher import ARC4, ChaCha20
from firebirdsql.srp import get_prime

from . import PATIENCE
from .firebird import ROUNDED_PARAMETER
from .packets import Op, Raw, clumplet, clumplets, encode, message_blr, read_row, row, row_length, types_of

BAD_LOGIN = 335544472
LAST_OBJECT = 0xFFFF
DISABLED, ENABLED, REQUIRED = range(3)
N = get_prime()[0]

Response = collections.namedtuple("Response", "handle id data")


class Refused(Exception):
    """An error response. `status` has its codes and texts."""

    def __init__(self, status):
        super().__init__(status)
        self.status = status


# The ways in which a peer may say no.
TURNED_AWAY = (Refused, EOFError, ConnectionError)


class Channel:
    """Words and strings over a socket, with compression and a cipher once they are switched on."""

    def __init__(self, connection):
        connection.settimeout(PATIENCE)
        self.socket, self.unread, self.heard = connection, bytearray(), bytearray()
        self.last_four = b""
        self.encrypt = self.decrypt = self.deflate = self.inflate = lambda data: data

    def send(self, *fields):
        self.socket.sendall(self.encrypt(self.deflate(encode(*fields))))

    def read(self, length):
        while len(self.unread) < length:
            if not (data := self.socket.recv(65536)):
                raise EOFError
            data = self.decrypt(data)
            self.unread += self.inflate(data)
            self.last_four = (self.last_four + data)[-4:]
        data = bytes(self.unread[:length])
        del self.unread[:length]
        self.heard += data
        return data

    def word(self):
        return int.from_bytes(self.read(4), signed=True)

    def string(self):
        length = self.word()
        return self.read(length + -length % 4)[:length]

    def operation(self):
        while (operation := self.word()) == Op.DUMMY:
            pass
        return operation

    def status(self):
        found = []
        while kind := self.word():
            found.append(self.string().decode(errors="replace") if kind in (2, 5, 19) else self.word())
        return found

    def response(self, operation=None):
        operation = operation or self.operation()
        assert operation == Op.RESPONSE
        response, status = Response(self.word(), self.read(8), self.string()), self.status()
        if status and status[0]:
            raise Refused(status)
        return response

    def call(self, *fields):
        self.send(*fields)
        return self.response()

    def start_compression(self):
        packer, self.inflate = zlib.compressobj(), zlib.decompressobj().decompress
        self.deflate = lambda data: packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH)
        self.unread = bytearray(self.inflate(bytes(self.unread)))

    def close(self):
        self.socket.close()

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Wire(Channel):
    """The steps of a login one by one, or all of them with `open`; then SQL."""

    def __init__(self, target, source=None, preamble=b""):
        super().__init__(socket.create_connection((target.host, target.port), PATIENCE, source and (source, 0)))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.sendall(preamble)
        self.target, self.secret = target, secrets.randbits(256)
        self.public = pow(2, self.secret, N)
        self.keys, self.credentials, self.cipher = b"", b"", None
        self.database_key = b""

    def operation(self):
        while (operation := super().operation()) == Op.CRYPT_KEY_CALLBACK:
            self.string(), self.word()
            self.send(Op.CRYPT_KEY_CALLBACK, self.database_key, 0)
        return operation

    def offer(self, protocols=range(10, 18), plugin="Srp256", plugins=None, level=ENABLED, compress=False, arch=1):
        self.plugin, self.level = plugin, level
        self.plugins = plugins or ",".join(dict.fromkeys([plugin, "Srp256", "Srp"]))
        key = b"%X" % self.public
        identity = clumplet(9, self.target.user) + clumplet(8, plugin) + clumplet(10, self.plugins)
        identity += clumplet(11, level.to_bytes(4, "little"))
        for index, start in enumerate(range(0, len(key), 254)):
            identity += clumplet(7, bytes([index]) + key[start : start + 254])
        offers = [
            (protocol | 0x8000 * (protocol > 10), arch, 0, (5 if protocol > 10 else 3) | 0x100 * compress, protocol)
            for protocol in protocols
        ]
        self.send(Op.CONNECT, Op.ATTACH, 3, arch, self.target.path, len(offers), identity, *offers)

    def connect(self, **offer):
        """As far as the challenge."""
        self.offer(**offer)
        self.accepted = self.operation()
        if self.accepted == Op.REJECT:
            raise Refused([])
        if self.accepted == Op.RESPONSE:
            self.response(Op.RESPONSE)
        self.protocol, self.arch, kind = self.word() & 0xFF, self.word(), self.word()
        self.compressed = bool(kind & 0x100)
        if self.accepted != Op.ACCEPT:
            self.challenge, self.plugin, _, _ = self.string(), self.string().decode(), self.word(), self.string()
        if self.compressed:
            self.start_compression()
        if self.accepted == Op.COND_ACCEPT and not self.challenge:
            self.send(Op.CONT_AUTH, b"%X" % self.public, self.plugin, self.plugins, b"")
            if (operation := self.operation()) != Op.CONT_AUTH:
                self.response(operation)
            self.challenge, *_ = (self.string() for _ in range(4))
        return self

    def proof(self, shared=None):
        """`shared` stands in for the secret that only the password yields."""
        length = int.from_bytes(self.challenge[:2], "little")
        salt, theirs = self.challenge[2 : 2 + length], int(self.challenge[4 + length :], 16)
        user = self.target.user
        user = (user.strip('"') if user.startswith('"') else user.upper()).encode()
        if shared is None:
            x = number(salt, digest(user, b":", self.target.password.encode()))
            base = theirs - number(N, (2).to_bytes(128)) * pow(2, x, N)
            shared = pow(base % N, self.secret + number(self.public, theirs) * x, N)
        self.key = digest(shared)
        parts = pow(number(N), number(2), N), number(user), salt, self.public, theirs, self.key
        return digest(*parts, name="sha" + (self.plugin[3:] or "1")).hex().encode()

    def prove(self, proof=None):
        self.keys = self.call(Op.CONT_AUTH, proof or self.proof(), self.plugin, self.plugins, b"").data
        return self

    @property
    def offered_ciphers(self):
        return [name for tag, names in clumplets(self.keys) if tag == 1 for name in names.decode().split()]

    def start_cipher(self, name):
        def new():
            if name == "Arc4":
                return ARC4.new(self.key).encrypt
            vectors = dict(value.split(b"\0", 1) for tag, value in clumplets(self.keys) if tag == 3)
            return ChaCha20.new(key=hashlib.sha256(self.key).digest(), nonce=vectors[name.encode()][:12]).encrypt

        # The end of the last flush is not encrypted, and may still be on its way.
        while self.compressed and self.last_four != b"\0\0\xff\xff" and (byte := self.socket.recv(1)):
            self.unread += self.inflate(byte)
            self.last_four = (self.last_four + byte)[-4:]
        self.send(Op.CRYPT, name, "Symmetric")
        self.cipher, self.encrypt, self.decrypt = name, new(), new()
        self.response()
        return self

    def login(self, cipher="Arc4", **offer):
        self.connect(**offer)
        if self.accepted == Op.ACCEPT:
            self.credentials = clumplet(29, self.target.password)
        elif self.accepted == Op.ACCEPT_DATA:
            self.credentials = clumplet(84, self.proof())
        elif self.prove().offered_ciphers and cipher and self.level != DISABLED:
            self.start_cipher(cipher)
        return self

    def attach(self, user=None, path=None, more=b""):
        block = b"\1" + clumplet(28, user or self.target.user) + self.credentials + more
        self.attachment = self.call(Op.ATTACH, 0, path or self.target.path, block).handle
        self.heard.clear()
        return self

    def open(self, **login):
        self.login(**login).attach().begin()
        return self

    def begin(self):
        """Read committed, and waits for locks."""
        self.transaction = self.call(Op.TRANSACTION, self.attachment, bytes([3, 9, 15, 17, 6])).handle
        return self.transaction

    def commit(self):
        self.call(Op.COMMIT, self.transaction)
        self.begin()

    def immediate(self, sql):
        return self.call(Op.EXEC_IMMEDIATE, self.transaction, 0, self.target.dialect, sql, b"", 0)

    def prepare(self, sql):
        """Asks for the types, as a driver does."""
        variable = bytes([7, 9, 11, 12, 13, 14, 16, 17, 19, 8])
        prepare = (self.target.dialect, sql, b"\x15\4" + variable + b"\5" + variable, 32000)
        if self.protocol == 10:
            statement = self.call(Op.ALLOCATE_STATEMENT, self.attachment).handle
            self.send(Op.PREPARE_STATEMENT, self.transaction, statement, prepare)
        else:
            self.send(
                Op.ALLOCATE_STATEMENT, self.attachment, Op.PREPARE_STATEMENT, self.transaction, LAST_OBJECT, prepare
            )
            statement = self.response().handle
        self.response()
        return statement

    def execution(self, statement, values=(), outputs=None):
        """The packet, not yet sent."""
        message = (message_blr(types_of(values)), 0, 1, row(values, self.protocol)) if values else (b"", 0, 0)
        output = (message_blr(outputs), 0) if outputs else ()
        tail = [0 for since in (16, 18, 19) if self.protocol >= since]
        return Op.EXECUTE2 if outputs else Op.EXECUTE, statement, self.transaction, message, output, tail

    def execute(self, sql, *values):
        statement = self.prepare(sql)
        self.call(self.execution(statement, values))
        return statement

    def singleton(self, sql, values, outputs):
        self.send(self.execution(self.prepare(sql), values, outputs))
        assert (self.operation(), self.word()) == (Op.SQL_RESPONSE, 1)
        found = read_row(self, outputs, self.protocol)
        self.response()
        return found

    def fetch(self, statement, outputs, batch=200):
        while True:
            self.send(Op.FETCH, statement, message_blr(outputs), 0, batch)
            if (yield from self.fetched(outputs)):
                return

    def fetched(self, outputs):
        """The rows that answer one fetch. Returns whether they were the last."""
        while (operation := self.operation()) == Op.FETCH_RESPONSE:
            status, count = self.word(), self.word()
            if not count:
                return status == 100
            yield read_row(self, outputs, self.protocol)
        self.response(operation)

    def select(self, sql, *outputs):
        return list(self.fetch(self.execute(sql), outputs))

    def batch(self, sql, rows, keep_going=True, details=64):
        """The update count of each row, the status of those that failed, and those that failed without one."""
        statement, types = self.prepare(sql), types_of(rows[0])
        options = b"\1" + b"".join(struct.pack("<BII", tag, 4, n) for tag, n in [(1, keep_going), (2, 1), (5, details)])
        self.send(Op.BATCH_CREATE, statement, message_blr(types), row_length(types), options)
        self.send(Op.BATCH_MSG, statement, len(rows), [row(values, self.protocol, types) for values in rows])
        self.send(Op.BATCH_EXEC, statement, self.transaction)
        self.response(), self.response()
        if (operation := self.operation()) != Op.BATCH_CS:
            self.response(operation)
        _, _, updates, vectors, bare = (self.word() for _ in range(5))
        return (
            [self.word() for _ in range(updates)],
            {self.word(): self.status() for _ in range(vectors)},
            [self.word() for _ in range(bare)],
        )

    def write_rounded(self):
        self.execute(ROUNDED_PARAMETER, Decimal("7.2345"))

    def finish(self):
        """Commits a rounded write and leaves. Returns every byte that was heard since the attach."""
        self.write_rounded()
        self.call(Op.COMMIT, self.transaction)
        self.call(Op.DETACH, self.attachment)
        self.send(Op.DISCONNECT)
        self.close()
        return bytes(self.heard)

    def send_bytes(self, data):
        self.send(Raw(data))


def digest(*parts, name="sha1"):
    shortest = (part.to_bytes((part.bit_length() + 7) // 8) if isinstance(part, int) else part for part in parts)
    return hashlib.new(name, b"".join(shortest)).digest()


def number(*parts):
    return int.from_bytes(digest(*parts))
