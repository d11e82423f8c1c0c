"""auth_type = hba, user maps, and the PROXY protocol."""

import os
import pwd
import socket
import struct

import pytest

from harness.client import Client
from harness.database import USERS
from harness.messages import startup
from harness.replies import ServerError
from harness.tls import as_app, outcome, secure, tls_settings
from harness.versions import server_version
from toolkit.cluster import Cluster

ACCOUNT = pwd.getpwuid(os.geteuid()).pw_name


@pytest.fixture
def start_with_rules(start_pooler, tmp_path):
    def start(rules, maps="", **settings):
        (tmp_path / "hba.conf").write_text(rules)
        (tmp_path / "ident.conf").write_text(maps)
        return start_pooler(auth_type="hba", auth_hba_file=tmp_path / "hba.conf",
                            auth_ident_file=tmp_path / "ident.conf", **settings)

    return start


def first_answer(host, port, **parameters):
    """The kind of authentication request, or the SQLSTATE."""
    client = Client(host, port)
    client.send(startup(parameters))
    reply = client.read()
    client.close()
    return reply.value.code if reply.kind == "E" else reply.value[:4]


def test_rules_mean_what_they_do_to_postgresql(start_with_rules, tmp_path, pytestconfig):
    rules = r'''
        host replication boss 127.0.0.1/32 password  # not a database
        host "replication","all" other 127.0.0.0 255.0.0.0 trust
        host sameuser all 127.0.0.2/31 password
        host sameuser, \
             second "by_"md5,by_trust 127.9.9.9/8 reject
        # a comment that goes on \
        host all all all trust
        hostssl all all all trust
        local sameuser all password
        hostnossl all @NAMES ::/0 trust
        hostnossl all @NAMES 0.0.0.0/0 scram-sha-256
        local all "all",boss trust
        host second all all password
    '''
    cluster = Cluster(pytestconfig.getoption("pg_bindir"))
    names = cluster.folder / "names"
    names.write_text("app, by_md5 # two\n\"by_trust\"\n")
    rules = rules.replace("NAMES", str(names))
    # A line can be continued only from PostgreSQL 14.
    joined = rules if server_version(cluster) >= 14 else rules.replace("\\\n", "")
    cluster.hba = ["local all postgres trust", joined]
    with cluster:
        pooler = start_with_rules(rules)
        logins = [{"user": user, "database": database, "replication": replication}
                  for user in USERS for database in ("app", "second", "all", "replication", user)
                  for replication in ("off", "on", "database")]
        for ours, theirs in (("127.0.0.1",) * 2, (str(pooler.folder), str(cluster.folder))):
            for login in logins:
                assert (first_answer(ours, pooler.port, **login)
                        == first_answer(theirs, cluster.port, **login)), (ours, login)


def test_methods_by_rule(start_with_rules):
    pooler = start_with_rules("host all app all scram-sha-256\nhost all other all md5\n"
                              "host all boss all reject\nhost all by_md5,nobody all trust\n")
    assert [pooler.connect(user).login.method for user in ("app", "other", "by_md5")] == [
        "scram-sha-256", "md5", "trust"]
    assert pooler.refusal(password="wrong").code == "28P01"
    assert "rejects connection" in pooler.refusal(user="boss").message
    assert "no auth_hba_file entry" in pooler.refusal(user="by_scram").message
    assert pooler.refusal(user="nobody").code == "28000"


def test_peer(start_with_rules):
    pooler = start_with_rules("local app all peer map=people\nlocal second all peer\n",
                              f"people {ACCOUNT} app\npeople somebody other\n")
    host = str(pooler.folder)
    assert pooler.connect(host=host, password=None).value("SELECT current_user") == "app"
    for wrong in ({"user": "other"}, {"database": "second"}):
        assert pooler.refusal(host=host, **wrong).message.startswith("Peer authentication failed")


def test_certificates(start_with_rules, authority):
    pooler = start_with_rules(
        "hostssl app app all cert map=mail\nhostssl app other all cert map=whole clientname=DN\n"
        "hostssl second app all scram-sha-256 clientcert=verify-ca\n"
        "hostssl second other all md5 clientcert=verify-full\nhostssl all boss all md5\n",
        'mail /^(.*)@example\\.com$ \\1\nwhole "CN=x,O=Shop" other\n',
        **tls_settings(authority.issue(), "allow", client_tls_ca_file=authority.cert))

    def attempt(subject, **options):
        return outcome(pooler, subject and authority.issue(subject), sslmode="require", **options)

    assert attempt("/CN=app@example.com", password="unused") == "tls"
    assert "certificate authentication failed" in attempt("/CN=other@example.com")
    assert "certificate authentication failed" in attempt("/O=Nameless")
    assert "requires a valid client certificate" in attempt(None)
    assert attempt("/O=Shop/CN=x", user="other") == "tls"
    assert "certificate authentication failed" in attempt("/O=Rival/CN=x", user="other")
    assert attempt("/CN=x", dbname="second") == "tls"
    assert "password authentication failed" in attempt("/CN=x", dbname="second", password="no")
    assert "requires a valid client certificate" in attempt(None, dbname="second")
    assert attempt("/CN=other", dbname="second", user="other") == "tls"
    assert "authentication failed" in attempt("/CN=x", dbname="second", user="other")
    assert attempt(None, user="boss") == "tls"
    assert "no encryption" in outcome(pooler, sslmode="disable", user="boss")


def test_reload_takes_good_rules_and_keeps_out_bad_ones(start_with_rules, tmp_path):
    pooler = start_with_rules("host all app all md5\n")
    (tmp_path / "hba.conf").write_text("host all all all trust\nhost all +staff all reject\n")
    pooler.hang_up('hba.conf:2: "+staff" is not supported')
    assert pooler.connect().login.method == "md5"
    (tmp_path / "hba.conf").write_text("host all other all md5\n")
    pooler.hang_up()
    assert pooler.refusal().code == "28000"


def version_1(source):
    kind, target = ("TCP6", "::1") if ":" in source else ("TCP4", "127.0.0.1")
    return f"PROXY {kind} {source} {target} 4711 6432\r\n".encode()


def version_2(source):
    family, code = (socket.AF_INET6, 0x21) if ":" in source else (socket.AF_INET, 0x11)
    body = socket.inet_pton(family, source) * 2 + struct.pack("!HH", 4711, 6432) + b"\4\0\1x"
    return b"\r\n\r\n\0\r\nQUIT\n" + struct.pack("!BBH", 0x21, code, len(body)) + body


def behind(pooler, header, **where):
    client = pooler.open(**where)
    client.send(header)
    return client


@pytest.mark.parametrize("header", [version_1, version_2])
def test_proxy_header_gives_the_address(start_with_rules, authority, header):
    pooler = start_with_rules("host all all 192.0.2.0/24 md5\nhost all all 2001:db8::/32 md5\n",
                              proxy_protocol_networks="10.0.0.0/8, 127.0.0.1", workers=2,
                              **tls_settings(authority.issue(), "allow"))
    as_app(behind(pooler, header("192.0.2.7"))).close()
    pooler.wait_for_log("@192.0.2.7:4711: closed")
    assert as_app(secure(behind(pooler, header("2001:db8::7")))).value("SELECT 1") == "1"
    direct = secure(behind(pooler, header("192.0.2.8")), direct=True, alpn="postgresql")
    assert as_app(direct).value("SELECT 1") == "1"
    with pytest.raises(ServerError, match="198.51.100.1"):
        as_app(behind(pooler, header("198.51.100.1")))


def test_proxy_header_comes_from_listed_networks_and_only_those(start_pooler):
    pooler = start_pooler(listen_addr="127.0.0.1,::1", proxy_protocol_networks="127.0.0.0/8")
    assert "PROXY header" in pooler.refusal().message
    assert as_app(behind(pooler, b"PROXY UNKNOWN\r\n")).value("SELECT 1") == "1"
    assert behind(pooler, version_1("127.0.0.1") * 2).until_closed().codes == ["08P01"]
    assert behind(pooler, version_1("192.0.2.7"), host="::1").until_closed().codes == ["08P01"]
    assert pooler.connect(host="::1").value("SELECT 1") == "1"
