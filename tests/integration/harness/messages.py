"""Builds the messages that a client sends. Text is sent as UTF-8, and bytes as they are."""

import struct

PROTOCOL_3_0 = 3 << 16


def encode(value):
    return value if isinstance(value, bytes) else str(value).encode()


def string(text):
    return encode(text) + b"\0"


def message(kind, body=b""):
    return encode(kind) + struct.pack("!I", len(body) + 4) + body


def startup(parameters, version=PROTOCOL_3_0):
    pairs = b"".join(string(key) + string(value) for key, value in parameters.items())
    return message("", struct.pack("!I", version) + pairs + b"\0")


def cancel_request(key):
    return message("", struct.pack("!HH", 1234, 5678) + key)


def counted(value):
    if value is None:
        return struct.pack("!i", -1)
    return struct.pack("!i", len(encode(value))) + encode(value)


def _arguments(values, binary):
    formats = struct.pack("!HH", 1, 1) if binary else struct.pack("!H", 0)
    return formats + struct.pack("!H", len(values)) + b"".join(map(counted, values))


def query(sql):
    return message("Q", string(sql))


def parse(sql, name="", types=()):
    oids = struct.pack(f"!H{len(types)}I", len(types), *types)
    return message("P", string(name) + string(sql) + oids)


def bind(name="", values=(), portal="", binary=False):
    results = struct.pack("!HH", 1, binary)
    return message("B", string(portal) + string(name) + _arguments(values, binary) + results)


def describe(name="", kind="S"):
    return message("D", encode(kind) + string(name))


def execute(portal="", rows=0):
    return message("E", string(portal) + struct.pack("!I", rows))


def close(name="", kind="S"):
    return message("C", encode(kind) + string(name))


def function_call(oid, values=()):
    return message("F", struct.pack("!I", oid) + _arguments(values, False) + b"\0\0")


def copy_data(data):
    return message("d", encode(data))


def copy_fail(reason):
    return message("f", string(reason))


SYNC, FLUSH, COPY_DONE, TERMINATE = map(message, "SHcX")


def call(name="", values=()):
    """Runs a prepared statement, with no Sync."""
    return bind(name, values) + describe(kind="P") + execute()


def statement(sql, values=()):
    """Prepares and runs the unnamed statement, with no Sync."""
    return parse(sql) + call("", values)


def extended(sql, values=()):
    """The extended protocol's counterpart of query()."""
    return statement(sql, values) + SYNC


PROTOCOLS = (query, extended)


def kinds(data):
    """The type of each message in `data`."""
    at = 0
    while at < len(data):
        yield chr(data[at])
        at += 1 + struct.unpack_from("!I", data, at + 1)[0]
