"""The encodings of Firebird's protocol: words, strings, tagged lists, message BLR and rows."""

import enum
import struct
from decimal import Decimal


class Op(enum.IntEnum):
    CONNECT = 1
    ACCEPT = 3
    REJECT = 4
    DISCONNECT = 6
    RESPONSE = 9
    ATTACH = 19
    DETACH = 21
    DROP_DATABASE = 81
    TRANSACTION = 29
    COMMIT = 30
    ROLLBACK = 31
    PREPARE = 32
    RECONNECT = 33
    INFO_DATABASE = 40
    INFO_TRANSACTION = 42
    INFO_SQL = 70
    QUE_EVENTS = 48
    CANCEL_EVENTS = 49
    COMMIT_RETAINING = 50
    PREPARE2 = 51
    EVENT = 52
    CONNECT_REQUEST = 53
    ALLOCATE_STATEMENT = 62
    EXECUTE = 63
    EXEC_IMMEDIATE = 64
    FETCH = 65
    FETCH_RESPONSE = 66
    FREE_STATEMENT = 67
    PREPARE_STATEMENT = 68
    SET_CURSOR = 69
    DUMMY = 71
    EXEC_IMMEDIATE2 = 75
    EXECUTE2 = 76
    SQL_RESPONSE = 78
    ROLLBACK_RETAINING = 86
    CANCEL = 91
    CONT_AUTH = 92
    PING = 93
    ACCEPT_DATA = 94
    CRYPT = 96
    CRYPT_KEY_CALLBACK = 97
    COND_ACCEPT = 98
    BATCH_CREATE = 99
    BATCH_MSG = 100
    BATCH_EXEC = 101
    BATCH_RLS = 102
    BATCH_CS = 103
    BATCH_CANCEL = 109
    BATCH_SYNC = 110


class Raw(bytes):
    """Goes on the wire as it is."""


def encode(*fields):
    """An integer is a word, text and bytes are a string, and a sequence is its items."""
    parts = []
    for field in fields:
        if isinstance(field, Raw):
            parts.append(field)
        elif isinstance(field, int):
            parts.append((field & 0xFFFFFFFF).to_bytes(4))
        elif isinstance(field, str | bytes):
            data = field.encode() if isinstance(field, str) else field
            parts += [len(data).to_bytes(4), data, bytes(-len(data) % 4)]
        else:
            parts.append(encode(*field))
    return b"".join(parts)


def clumplet(tag, value):
    data = value.encode() if isinstance(value, str) else value
    return bytes([tag, len(data)]) + data


def clumplets(data):
    while data:
        yield data[0], data[2 : 2 + data[1]]
        data = data[2 + data[1] :]


# A type is its BLR.
DOUBLE = bytes([27])
TEXT = bytes([37]) + (32000).to_bytes(2, "little")


def scaled(scale):
    return struct.pack("Bb", 16, scale)


def types_of(values):
    def of(value):
        if isinstance(value, str):
            return TEXT
        return DOUBLE if isinstance(value, float) else scaled(Decimal(value or 0).as_tuple().exponent)

    return [of(value) for value in values]


def message_blr(types):
    return b"\5\2\4\0" + (2 * len(types)).to_bytes(2, "little") + b"".join(t + b"\7\0" for t in types) + b"\xff\x4c"


def row_length(types):
    """In the server's memory, for rows of numbers."""
    return 16 * len(types) - 6


def scale_of(kind):
    return int.from_bytes(kind[1:], signed=True)


def row(values, protocol, types=None):
    def field(value, kind):
        if kind == TEXT:
            return value
        if kind == DOUBLE:
            return Raw(struct.pack(">d", value))
        return Raw(struct.pack(">q", int(Decimal(value or 0).scaleb(-scale_of(kind)))))

    pairs = list(zip(values, types or types_of(values), strict=True))
    if protocol < 13:
        return [(field(value, kind), -(value is None)) for value, kind in pairs]
    nulls = sum(1 << index for index, value in enumerate(values) if value is None)
    bitmap = Raw(nulls.to_bytes(bitmap_length(values), "little"))
    return [bitmap, *(field(value, kind) for value, kind in pairs if value is not None)]


def read_row(channel, types, protocol):
    def field(kind):
        if kind == TEXT:
            return channel.string().decode()
        if kind == DOUBLE:
            return struct.unpack(">d", channel.read(8))[0]
        return Decimal(int.from_bytes(channel.read(8), signed=True)).scaleb(scale_of(kind))

    if protocol < 13:
        return tuple(None if null else value for value, null in ((field(kind), channel.word()) for kind in types))
    nulls = int.from_bytes(channel.read(bitmap_length(types)), "little")
    return tuple(None if nulls >> index & 1 else field(kind) for index, kind in enumerate(types))


def bitmap_length(fields):
    return (len(fields) + 31) // 32 * 4
