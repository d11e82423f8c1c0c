"""A throwaway certificate authority, by way of the openssl command."""

import subprocess
from pathlib import Path
from typing import NamedTuple

CURVE = ("ec", "-pkeyopt", "ec_paramgen_curve:P-256")


class Pair(NamedTuple):
    cert: Path
    key: Path


class Authority:
    def __init__(self, folder, name):
        self.folder, self.name = folder, name
        self.cert, self.key = self._make(f"/CN={name}", CURVE)

    def _make(self, subject, algorithm, *options):
        stem = self.folder / f"{self.name}-{len(list(self.folder.iterdir()))}"
        pair = Pair(stem.with_suffix(".crt"), stem.with_suffix(".key"))
        subprocess.run(["openssl", "req", "-x509", "-nodes", "-days", "2", "-subj", subject,
                        "-newkey", *algorithm, "-out", pair.cert, "-keyout", pair.key, *options],
                       check=True, capture_output=True)
        return pair

    def issue(self, subject="/CN=localhost", algorithm=CURVE, digest="sha256"):
        """A certificate that is also good for the host name localhost."""
        return self._make(subject, algorithm, f"-{digest}", "-CA", self.cert, "-CAkey", self.key,
                          "-addext", "basicConstraints=critical,CA:FALSE",
                          "-addext", "subjectAltName=DNS:localhost")
