"""Records real programs that talk over a private link. Needs Linux, root, ethtool and tcpdump.

The client and the server each get a network namespace, joined by a veth pair with an MTU of 1500
and no offload, so a recording holds their packets alone, as a wire would carry them.

    with network() as net, net.server.serve(["nghttpd", "--no-tls", "80"], port=80):
        with net.record(Path("out.pcap")):
            net.client.run(["nghttp", f"http://{SERVER}/"])
"""

import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

CLIENT = "192.0.2.10"
SERVER = "192.0.2.80"
LINK = "eth0"
TIMEOUT_SECONDS = 300

Command = Sequence[str | int | Path]


def run(command: Command) -> str:
    """Runs a command that must succeed, and returns its output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, timeout=TIMEOUT_SECONDS, check=False)
    if done.returncode != 0:
        raise RuntimeError(f"{' '.join(words)}: exit {done.returncode}\n{done.stderr.decode()}")
    return done.stdout.decode(errors="replace")


def wait_until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + 30
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(0.05)


@dataclass(frozen=True)
class Host:
    namespace: str

    def command(self, command: Command, env: Mapping[str, str | Path] | None = None) -> list[str]:
        """The command as it is run on this host, without the caller's proxies and key log."""
        variables = {"PATH": os.environ["PATH"], "HOME": Path.home(), **(env or {})}
        settings = [f"{name}={value}" for name, value in variables.items()]
        inside = ["ip", "netns", "exec", self.namespace, "env", "-i", *settings]
        return inside + [str(word) for word in command]

    def run(self, command: Command, env: Mapping[str, str | Path] | None = None) -> str:
        return run(self.command(command, env))

    @contextmanager
    def serve(self, command: Command, port: int) -> Iterator[None]:
        """Runs a server, from when it listens on `port` until the block ends."""
        with subprocess.Popen(self.command(command), stdout=subprocess.DEVNULL) as server:
            try:
                wait_until(lambda: bool(self.run(["ss", "-Hltun", f"sport = {port}"])), f"port {port}")
                yield
            finally:
                server.terminate()


@dataclass(frozen=True)
class Network:
    client: Host
    server: Host

    @contextmanager
    def record(self, path: Path, protocol: str = "tcp") -> Iterator[None]:
        """Writes the block's packets of one protocol to `path`, and fails if any were dropped."""
        options = ["-i", LINK, "-s", "1600", "-B", "262144", "--immediate-mode", "-Z", "root"]
        command = self.client.command(["tcpdump", *options, "-w", path, protocol])
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as tcpdump:
            assert tcpdump.stderr is not None
            try:
                if "listening on" not in (line := tcpdump.stderr.readline()):
                    raise RuntimeError(line)
                yield
                time.sleep(0.3)  # For the last packets of the close.
            finally:
                tcpdump.send_signal(signal.SIGINT)
            report = tcpdump.stderr.read()
        captured, received, dropped = re.findall(r"(\d+) packets?", report)[:3]
        if dropped != "0" or captured != received:
            raise RuntimeError(f"{path} is incomplete:\n{report}")


@contextmanager
def network() -> Iterator[Network]:
    client, server = (Host(f"h2scope-{os.getpid()}-{end}") for end in ("client", "server"))
    with ExitStack() as cleanup:
        for host in (client, server):
            run(["ip", "netns", "add", host.namespace])
            cleanup.callback(run, ["ip", "netns", "delete", host.namespace])
        peer = ["peer", "name", LINK, "netns", server.namespace]
        client.run(["ip", "link", "add", LINK, "type", "veth", *peer])
        for host, address in ((client, CLIENT), (server, SERVER)):
            host.run(["ip", "address", "add", f"{address}/24", "dev", LINK])
            host.run(["ethtool", "-K", LINK, "tso", "off", "gso", "off", "gro", "off", "tx", "off"])
            host.run(["ip", "link", "set", LINK, "addrgenmode", "none"])  # No IPv6 chatter.
            host.run(["ip", "link", "set", LINK, "mtu", 1500, "up"])
            host.run(["ip", "link", "set", "lo", "up"])
        yield Network(client, server)


@dataclass(frozen=True)
class Identity:
    certificate: Path
    key: Path


def throwaway_identity(folder: Path, name: str) -> Identity:
    """A self-signed certificate for the host `name`."""
    identity = Identity(folder / f"{name}.crt", folder / f"{name}.key")
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", identity.key]
    subject = ["-subj", f"/CN={name}", "-addext", f"subjectAltName=DNS:{name}"]
    run(["openssl", "req", "-x509", *key, *subject, "-out", identity.certificate])
    return identity


def nginx(folder: Path, http: str) -> Command:
    """The command that runs nginx in the foreground, with `http` as its http block."""
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    config = folder / "nginx.conf"
    config.write_text(
        f"daemon off; master_process off; pid {folder}/nginx.pid; error_log stderr crit;"
        f"events {{}} http {{ access_log off; {temporary} {http} }}"
    )
    return ["nginx", "-c", config]
