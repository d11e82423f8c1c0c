"""Decodes a server's messages into values that are equal whenever two servers behave alike."""

import struct
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class Report:
    """An error or a notice."""
    severity: str
    code: str
    message: str
    fields: dict = field(compare=False, repr=False)


class Reply(NamedTuple):
    kind: str
    value: object


class ServerError(Exception):
    def __init__(self, report):
        super().__init__(report)
        self.report = report


def _text(data):
    return data.decode(errors="surrogateescape")


def _strings(body):
    return tuple(_text(body).split("\0")[:-1])


def _report(body):
    fields = {item[0]: item[1:] for item in _strings(body) if item}
    return Report(fields["S"], fields["C"], fields["M"], fields)


def _row(body):
    values, at = [], 2
    while at < len(body):
        size, = struct.unpack_from("!i", body, at)
        values.append(None if size < 0 else _text(body[at + 4:at + 4 + size]))
        at += 4 + max(size, 0)
    return tuple(values)


def _columns(body):
    """Leaves out each table's OID, which differs from run to run."""
    columns, at = [], 2
    while at < len(body):
        end = body.index(0, at)
        columns.append((_text(body[at:end]), *struct.unpack_from("!hIhih", body, end + 5)))
        at = end + 19
    return tuple(columns)


DECODERS = {
    "A": lambda body: _strings(body[4:]),  # Without the sender's pid.
    "C": lambda body: _strings(body)[0],
    "D": _row,
    "E": _report,
    "N": _report,
    "S": _strings,
    "T": _columns,
    "Z": _text,
}


def decode(kind, body):
    return Reply(kind, DECODERS.get(kind, bytes)(body))


class Replies(list):
    def of(self, kind):
        return [reply.value for reply in self if reply.kind == kind]

    @property
    def kinds(self):
        return "".join(reply.kind for reply in self)

    @property
    def rows(self):
        return self.of("D")

    @property
    def codes(self):
        return [report.code for report in self.of("E")]

    @property
    def status(self):
        return self.of("Z")[-1]

    @property
    def error(self):
        """The only error."""
        assert len(self.of("E")) == 1, self
        return self.of("E")[0]

    def checked(self):
        if self.codes:
            raise ServerError(self.of("E")[0])
        return self
