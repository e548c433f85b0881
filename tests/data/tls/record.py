#!/usr/bin/env python3
"""Records one small connection for each variant of TLS: `sudo tests/data/tls/record.py`.

Needs what captures/recorder.py needs, and openssl, gnutls-cli, curl, nginx, Node.js, tinyproxy,
microsocks and Python's h2. Every connection asks for /1, /2 and so on, and the server answers with
the path in `x-echo`. All secrets go to all.keys; the private keys are thrown away.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path

import h2.connection
import h2.events

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[2] / "captures"))

from recorder import SERVER, Command, Network, network, nginx, throwaway_identity  # noqa: E402

HOST = "tls.example"
KEYS = HERE / "all.keys"
MAIN, RETRY, CLIENT_CERTIFICATE, PADDED, NO_EARLY_DATA, NO_ALPN = range(8440, 8446)
HTTP_PROXY, HTTPS_PROXY, SOCKS_PROXY = 3128, 3129, 1080

TLS_1_2_SUITES = {
    "aes128-gcm": "ECDHE-ECDSA-AES128-GCM-SHA256",
    "aes256-gcm": "ECDHE-ECDSA-AES256-GCM-SHA384",
    "chacha20": "ECDHE-ECDSA-CHACHA20-POLY1305",
    "aes256-ccm": "ECDHE-ECDSA-AES256-CCM",
    "aes256-ccm8": "ECDHE-ECDSA-AES256-CCM8",
}
TLS_1_2_CBC_SUITES = {
    "cbc-sha1": "ECDHE-ECDSA-AES256-SHA",
    "cbc-sha256": "ECDHE-ECDSA-AES128-SHA256",
    "cbc-sha384": "ECDHE-ECDSA-AES256-SHA384",
}
TLS_1_3_SUITES = {
    "aes128-gcm": "TLS_AES_128_GCM_SHA256",
    "aes256-gcm": "TLS_AES_256_GCM_SHA384",
    "chacha20": "TLS_CHACHA20_POLY1305_SHA256",
    "ccm": "TLS_AES_128_CCM_SHA256",
    "ccm8": "TLS_AES_128_CCM_8_SHA256",
}


def request(connection: h2.connection.H2Connection, number: int) -> bytes:
    headers = {":method": "GET", ":scheme": "https", ":authority": HOST, ":path": f"/{number}"}
    connection.send_headers(2 * number - 1, list(headers.items()), end_stream=True)
    return connection.data_to_send()


def opening() -> tuple[h2.connection.H2Connection, bytes]:
    """A new connection, and its bytes up to the end of the first request."""
    connection = h2.connection.H2Connection()
    connection.initiate_connection()
    return connection, request(connection, 1)


@dataclass
class Studio:
    net: Network
    scratch: Path

    def converse(
        self,
        client: Command,
        requests: int = 3,
        update_after: Collection[int] = (),
        opening_was_sent: bool = False,
    ) -> None:
        """Speaks HTTP/2 through a TLS client's standard input and output."""
        connection, pending = opening()
        command = self.net.client.command(["timeout", 20, *client], {"SSLKEYLOGFILE": KEYS})
        pipe = subprocess.PIPE
        with subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=pipe) as process:
            assert process.stdin and process.stdout and process.stderr
            for number in range(1, requests + 1):
                if number > 1:
                    process.stdin.write(request(connection, number))
                elif not opening_was_sent:
                    process.stdin.write(pending)
                events: list[h2.events.Event] = []
                while not any(isinstance(event, h2.events.StreamEnded) for event in events):
                    if not (data := process.stdout.read(65536)):
                        raise RuntimeError(f"{client}: {process.stderr.read().decode()}")
                    events = connection.receive_data(data)
                if number in update_after:
                    process.stdin.write(b"K\n")  # s_client's command to update both keys.
                    time.sleep(0.2)
            process.communicate()

    def recording(self, name: str) -> AbstractContextManager[None]:
        return self.net.record(HERE / f"{name}.pcap")

    def record(self, name: str, client: Command) -> None:
        with self.recording(name):
            self.converse(client)

    def curl(self, name: str, port: int, *options: str) -> None:
        urls = [f"https://{SERVER}:{port}/{number}" for number in (1, 2, 3)]
        with self.recording(name):
            self.net.client.run(["curl", "-fsSk", *options, *urls], {"SSLKEYLOGFILE": KEYS})

    def session(self, *options: str) -> Command:
        """Makes a session, unrecorded, and returns the options that resume it."""
        file = self.scratch / "session"
        self.converse(s_client(MAIN, *options, "-sess_out", file))
        return [*options, "-sess_in", file]


def s_client(port: int, *options: str | int | Path, alpn: str | None = "h2") -> Command:
    target = ["-connect", f"{SERVER}:{port}", "-servername", HOST, *(["-alpn", alpn] if alpn else [])]
    return ["openssl", "s_client", "-quiet", "-no_ign_eof", "-keylogfile", KEYS, *target, *options]


def gnutls(priority: str) -> Command:
    options = ["--insecure", "--logfile=/dev/null", "--alpn=h2", f"--sni-hostname={HOST}"]
    return ["gnutls-cli", *options, f"--priority=NORMAL:{priority}", f"--port={MAIN}", SERVER]


def tls_1_3(studio: Studio) -> None:
    for name, suite in TLS_1_3_SUITES.items():
        studio.record(f"13-{name}", s_client(MAIN, "-ciphersuites", suite))
    for name in ("aes128-gcm", "chacha20"):
        client = s_client(MAIN, "-ciphersuites", TLS_1_3_SUITES[name])
        with studio.recording(f"13-key-update-{name}"):
            studio.converse(client, requests=12, update_after=(4, 8))
    studio.record("13-gnutls", gnutls("-VERS-ALL:+VERS-TLS1.3"))
    groups = ["-groups", "X25519:P-384:P-256"]  # Only the first gets a key share.
    studio.record("13-hello-retry", s_client(RETRY, *groups))
    studio.record("13-padded", s_client(PADDED, "-record_padding", 256))
    user = throwaway_identity(studio.scratch, "user.example")
    credentials = ["-cert", user.certificate, "-key", user.key]
    studio.record("13-client-certificate", s_client(CLIENT_CERTIFICATE, *credentials))
    # As long as one with a post-quantum key share, and cut into several records too.
    protocols = ",".join([*(f"made-up-{number:060}" for number in range(24)), "h2"])
    studio.record("13-long-hello", s_client(MAIN, "-max_send_frag", 512, alpn=protocols))

    studio.record("13-resumed", s_client(MAIN, *studio.session()))
    early = studio.scratch / "early"
    early.write_bytes(opening()[1])
    for name, port in (("accepted", MAIN), ("rejected", NO_EARLY_DATA), ("hello-retry", RETRY)):
        client = s_client(port, *studio.session(*groups), "-early_data", early)
        with studio.recording(f"13-early-{name}"):
            studio.converse(client, opening_was_sent=name == "accepted")


def tls_1_2(studio: Studio) -> None:
    for name, suite in TLS_1_2_SUITES.items():
        studio.record(f"12-{name}", s_client(MAIN, "-tls1_2", "-cipher", suite))
    for name, suite in TLS_1_2_CBC_SUITES.items():
        studio.record(f"12-{name}", s_client(MAIN, "-tls1_2", "-cipher", suite, "-no_etm"))
        studio.record(f"12-{name}-etm", s_client(MAIN, "-tls1_2", "-cipher", suite))
    studio.record("12-gnutls", gnutls("-VERS-ALL:+VERS-TLS1.2:-CIPHER-ALL:+AES-128-CCM"))
    studio.record("12-resumed-ticket", s_client(MAIN, *studio.session("-tls1_2")))
    studio.record("12-resumed-id", s_client(MAIN, *studio.session("-tls1_2", "-no_ticket")))


def surroundings(studio: Studio) -> None:
    studio.record("no-alpn", s_client(NO_ALPN, alpn=None))
    studio.curl("proxy-connect", MAIN, "--proxy", f"http://{SERVER}:{HTTP_PROXY}")
    studio.curl("proxy-socks5", MAIN, "--proxy", f"socks5://{SERVER}:{SOCKS_PROXY}")
    studio.curl("proxy-https", MAIN, "--proxy", f"https://{SERVER}:{HTTPS_PROXY}", "--proxy-insecure")
    studio.curl("other-http1", MAIN, "--http1.1")
    studio.record("other-aria", s_client(MAIN, "-tls1_2", "-cipher", "ECDHE-ECDSA-ARIA128-GCM-SHA256"))
    studio.record("other-tls11", s_client(MAIN, "-tls1_1", "-cipher", "DEFAULT@SECLEVEL=0"))


def servers(scratch: Path) -> dict[int, Command]:
    identity = throwaway_identity(scratch, HOST)
    ticket_key = scratch / "ticket.key"
    ticket_key.write_bytes(os.urandom(80))
    variants = {
        MAIN: "",
        RETRY: "ssl_ecdh_curve secp384r1;",
        CLIENT_CERTIFICATE: "ssl_verify_client optional_no_ca;",
        PADDED: "ssl_conf_command RecordPadding 256;",
        NO_EARLY_DATA: "ssl_early_data off;",
    }
    blocks = "".join(
        f"server {{ listen {port} ssl http2; {extra} return 200 'hello from $uri'; }}"
        for port, extra in variants.items()
    )
    web = f"""
        ssl_certificate {identity.certificate}; ssl_certificate_key {identity.key};
        ssl_protocols TLSv1.1 TLSv1.2 TLSv1.3; ssl_ciphers ALL@SECLEVEL=0; ssl_early_data on;
        ssl_conf_command Ciphersuites {":".join(TLS_1_3_SUITES.values())};
        ssl_session_cache shared:sessions:1m; ssl_session_ticket_key {ticket_key};
        add_header x-echo $uri; {blocks}"""
    proxy_config = scratch / "tinyproxy.conf"
    proxy_config.write_text(f"Port {HTTP_PROXY}\nListen {SERVER}\nTimeout 30\nLogLevel Critical\n")
    node = ["node", HERE / "servers.js", identity.certificate, identity.key]
    return {
        MAIN: nginx(scratch, web),
        HTTP_PROXY: ["tinyproxy", "-d", "-c", proxy_config],
        SOCKS_PROXY: ["microsocks", "-i", SERVER, "-p", SOCKS_PROXY],
        HTTPS_PROXY: [*node, NO_ALPN, HTTPS_PROXY, HTTP_PROXY],
    }


def main() -> None:
    KEYS.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as folder, network() as net, ExitStack() as running:
        for port, server in servers(Path(folder)).items():
            running.enter_context(net.server.serve(server, port))
        for group in (tls_1_3, tls_1_2, surroundings):
            group(Studio(net, Path(folder)))


if __name__ == "__main__":
    main()
