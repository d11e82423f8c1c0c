"""The client's side of each login method."""

import base64
import hashlib
import hmac
import secrets
import struct

from harness.messages import counted, message, string

METHODS = {3: "password", 5: "md5", 10: "scram-sha-256"}


def md5_secret(user, password):
    return "md5" + hashlib.md5((password + user).encode()).hexdigest()


class Login:
    """Answers authentication requests. `method` is the one that the server chose."""

    def __init__(self, user, password):
        self.user, self.password = user, password
        self.method = "trust"
        self._first = b"n=,r=" + secrets.token_hex(12).encode()
        self._signature = None
        self._verified = False

    def answer(self, request):
        code, data = struct.unpack_from("!I", request)[0], request[4:]
        self.method = METHODS.get(code, self.method)
        if code == 3:
            return message("p", string(self.password))
        if code == 5:
            salted = md5_secret(self.user, self.password)[3:].encode() + data
            return message("p", string("md5" + hashlib.md5(salted).hexdigest()))
        if code == 10:
            return message("p", string("SCRAM-SHA-256") + counted(b"n,," + self._first))
        if code == 11:
            return message("p", self._proof(data))
        if code == 12:
            self._verified = data == b"v=" + base64.b64encode(self._signature)
        else:
            assert code == 0, f"unknown authentication request {code}"
            assert self._verified or self.method != "scram-sha-256", "bad server signature"
        return b""

    def _proof(self, challenge):
        fields = dict(item.split(b"=", 1) for item in challenge.split(b","))
        salted = hashlib.pbkdf2_hmac("sha256", self.password.encode(),
                                     base64.b64decode(fields[b"s"]), int(fields[b"i"]))
        client_key = hmac.digest(salted, b"Client Key", "sha256")
        final = b"c=biws,r=" + fields[b"r"]
        signed = b",".join((self._first, challenge, final))
        mask = hmac.digest(hashlib.sha256(client_key).digest(), signed, "sha256")
        server_key = hmac.digest(salted, b"Server Key", "sha256")
        self._signature = hmac.digest(server_key, signed, "sha256")
        return final + b",p=" + base64.b64encode(bytes(a ^ b for a, b in zip(client_key, mask)))
