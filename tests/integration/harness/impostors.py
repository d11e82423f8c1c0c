"""Stand-ins on loopback for what a real server cannot be made to do."""

import select
import socket
import socketserver
import ssl
import struct
import threading
from contextlib import contextmanager, suppress

from toolkit.process import LOOPBACK

SSL_REQUEST = struct.pack("!IHH", 8, 1234, 5679)


@contextmanager
def _serving(server):
    server.daemon_threads = True
    server.port = server.server_address[1]
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


@contextmanager
def tcp_server(serve):
    """Runs serve(socket) for each connection, and counts them in `accepted`."""
    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            server.accepted += 1
            self.request.settimeout(60)
            with suppress(OSError):
                serve(self.request)

    server = socketserver.ThreadingTCPServer((LOOPBACK, 0), Handler)
    server.accepted = 0
    with _serving(server):
        yield server


def say_nothing(connection):
    while connection.recv(4096):
        pass


def relay_to(port, up=bytes, down=bytes):
    """For tcp_server(): passes each read through `up` towards the port, or through `down`."""
    def serve(near):
        with socket.create_connection((LOOPBACK, port)) as far:
            while ready := select.select([near, far], [], [], 60)[0]:
                if not (data := ready[0].recv(1 << 16)):
                    return
                if ready[0] is near:
                    far.sendall(up(data))
                else:
                    near.sendall(down(data))

    return serve


@contextmanager
def dns_server(folder, address):
    """Gives `server.address` for every name, or no answer while that is None."""
    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            data, connection = self.request
            question = data[12:data.index(0, 12) + 5]
            address = server.address
            server.questions += 1
            if address is None:
                return
            is_for_ipv4 = question[-4:-2] == b"\0\1"
            record = struct.pack("!HHHIH", 0xC00C, 1, 1, 0, 4) + socket.inet_aton(address)
            connection.sendto(data[:2] + struct.pack("!5H", 0x8180, 1, is_for_ipv4, 0, 0) +
                              question + record * is_for_ipv4, self.client_address)

    server = socketserver.UDPServer((LOOPBACK, 0), Handler)
    server.address, server.questions = address, 0
    with _serving(server):
        server.resolv_conf = folder / "resolv.conf"
        server.resolv_conf.write_text(f"nameserver {LOOPBACK}:{server.port}\n")
        yield server


def tls_relay_to(port, cert_file, key_file):
    """For tcp_server(): ends TLS with a certificate of its own, and begins it again."""
    inward, outward = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    inward.load_cert_chain(cert_file, key_file)
    outward.check_hostname, outward.verify_mode = False, ssl.CERT_NONE

    def serve(near):
        with socket.create_connection((LOOPBACK, port), 60) as far:
            far.sendall(near.recv(len(SSL_REQUEST)))
            near.sendall(far.recv(1))
            with inward.wrap_socket(near, server_side=True) as client, \
                    outward.wrap_socket(far) as server:
                while request := client.recv(1 << 16):
                    server.sendall(request)
                    client.sendall(server.recv(1 << 16))

    return serve
