"""The service and the client of orders.js over HTTP/3, with aioquic.

    http3.py serve CERTIFICATE KEY
    http3.py call HOST CONNECTIONS REQUESTS CERTIFICATE KEYLOG

All connections are open at once, and each makes REQUESTS requests, one after another.
It needs aioquic 1.2, since version 1.9 has no dynamic table.
"""

import asyncio
import json
import random
import secrets
import sys
import uuid
from collections.abc import Iterator
from email.utils import formatdate
from pathlib import Path
from typing import Any, TextIO

from aioquic.asyncio.client import connect
from aioquic.asyncio.protocol import QuicConnectionProtocol
from aioquic.asyncio.server import serve
from aioquic.h3.connection import H3_ALPN, H3Connection
from aioquic.h3.events import DataReceived, HeadersReceived
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.events import ConnectionTerminated, QuicEvent

NAME = "api.example"

Head = dict[str, object]


def compact_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def request(token: str, number: int) -> tuple[Head, bytes]:
    is_post = number % 5 == 4
    head: Head = {
        ":method": "POST" if is_post else "GET",
        ":scheme": "https",
        ":authority": NAME,
        ":path": f"/v2/orders/{random.randrange(10_000, 100_000)}",
        "user-agent": "OrdersClient/3.1 (Linux; x86_64)",
        "accept": "application/json",
        "accept-encoding": "gzip, br",
        "accept-language": "en-GB,en;q=0.8",
        "authorization": f"Bearer {token}",
        "x-request-id": uuid.uuid4(),
        "traceparent": f"00-{secrets.token_hex(16)}-{secrets.token_hex(8)}-01",
    }
    if not is_post:
        return head, b""
    body = compact_json({"product": 100 + number % 900, "quantity": 2})
    return head | {"content-type": "application/json"}, body


def order(key: int) -> bytes:
    lines = [
        {
            "product": 100 + (key * 7 + n) % 900,
            "quantity": 1 + n % 3,
            "cents": 450 + 85 * n,
            "currency": "EUR",
        }
        for n in range(7 + key % 11)
    ]
    customer = f"c-{key % 977}"
    return compact_json({"id": key, "state": "shipped", "customer": customer, "lines": lines})


def response(asked: dict[bytes, bytes]) -> tuple[Head, bytes]:
    body = order(int(asked[b":path"].rpartition(b"/")[2]))
    head: Head = {
        ":status": 201 if asked[b":method"] == b"POST" else 200,
        "server": "orders/2.4",
        "content-type": "application/json",
        "content-length": len(body),
        "cache-control": "private, max-age=0",
        "vary": "accept-encoding",
        "etag": f'"{secrets.token_hex(8)}"',
        "strict-transport-security": "max-age=31536000",
        "x-request-id": asked[b"x-request-id"].decode(),
        "x-ratelimit-remaining": random.randrange(5000),
        "date": formatdate(usegmt=True),
    }
    return head, body


class Endpoint(QuicConnectionProtocol):  # type: ignore[misc, unused-ignore]  # Any without aioquic
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.http = H3Connection(self._quic)
        self.heads: dict[int, dict[bytes, bytes]] = {}

    def send(self, stream: int, head: Head, body: bytes) -> None:
        fields = [(name.encode(), str(value).encode()) for name, value in head.items()]
        self.http.send_headers(stream, fields, end_stream=not body)
        if body:
            self.http.send_data(stream, body, end_stream=True)

    def ended_messages(self, event: QuicEvent) -> Iterator[tuple[int, dict[bytes, bytes]]]:
        for part in self.http.handle_event(event):
            if isinstance(part, HeadersReceived):
                self.heads[part.stream_id] = dict(part.headers)
            if isinstance(part, (HeadersReceived, DataReceived)) and part.stream_ended:
                yield part.stream_id, self.heads.pop(part.stream_id)


class Server(Endpoint):
    def quic_event_received(self, event: QuicEvent) -> None:
        for stream, head in self.ended_messages(event):
            self.send(stream, *response(head))


class Client(Endpoint):
    answered: asyncio.Future[None] | None = None

    def quic_event_received(self, event: QuicEvent) -> None:
        has_answer = bool(list(self.ended_messages(event)))
        if self.answered is None or self.answered.done():
            return
        if has_answer:
            self.answered.set_result(None)
        elif isinstance(event, ConnectionTerminated):
            self.answered.set_exception(ConnectionError(event.reason_phrase))

    async def ask(self, head: Head, body: bytes) -> None:
        self.answered = asyncio.get_running_loop().create_future()
        self.send(self._quic.get_next_available_stream_id(), head, body)
        self.transmit()
        await self.answered


async def run_server(certificate: str, key: str) -> None:
    configuration = QuicConfiguration(is_client=False, alpn_protocols=H3_ALPN)
    configuration.load_cert_chain(Path(certificate), Path(key))
    await serve("0.0.0.0", 443, configuration=configuration, create_protocol=Server)
    await asyncio.Future()


async def call(host: str, connections: int, requests: int, certificate: str, log: TextIO) -> None:
    settings = QuicConfiguration(alpn_protocols=H3_ALPN, server_name=NAME, secrets_log_file=log)
    settings.load_verify_locations(certificate)

    async def connection() -> None:
        async with connect(host, 443, configuration=settings, create_protocol=Client) as client:
            assert isinstance(client, Client)
            token = secrets.token_hex(16)
            for number in range(requests):
                await client.ask(*request(token, number))

    await asyncio.gather(*(connection() for _ in range(connections)))


def main() -> None:
    match sys.argv[1:]:
        case ["serve", certificate, key]:
            asyncio.run(run_server(certificate, key))
        case ["call", host, connections, requests, certificate, key_log]:
            with open(key_log, "w") as log:
                asyncio.run(call(host, int(connections), int(requests), certificate, log))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
