"""A made-up shop over HTTP/3, with aioquic: `http3.py serve CERT KEY` or `http3.py visit HOST CERT KEYLOG`.

It needs aioquic 1.2, since version 1.9 has neither push nor a dynamic table.
"""

import asyncio
import json
import sys
from pathlib import Path
from typing import Any, TextIO

from aioquic.asyncio.client import connect
from aioquic.asyncio.protocol import QuicConnectionProtocol
from aioquic.asyncio.server import serve
from aioquic.h3.connection import H3_ALPN, H3Connection
from aioquic.h3.events import DataReceived, HeadersReceived
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.events import QuicEvent, StreamReset

H3_INTERNAL_ERROR = 0x102
NAME = "shop.example"


def fields(*pairs: tuple[str, object]) -> list[tuple[bytes, bytes]]:
    return [(name.encode(), str(value).encode()) for name, value in pairs]


def request(path: str, *more: tuple[str, object]) -> list[tuple[bytes, bytes]]:
    return fields((":method", "GET"), (":scheme", "https"), (":authority", NAME), (":path", path), *more)


class Endpoint(QuicConnectionProtocol):  # type: ignore[misc]  # aioquic is not installed for mypy
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.http = H3Connection(self._quic)
        self.ended: asyncio.Queue[int] = asyncio.Queue()


class Server(Endpoint):
    def quic_event_received(self, event: QuicEvent) -> None:
        for message in self.http.handle_event(event):
            if isinstance(message, HeadersReceived):
                self.answer(message.stream_id, dict(message.headers)[b":path"].decode())

    def answer(self, stream: int, path: str) -> None:
        if path == "/api/items/13":
            self._quic.reset_stream(stream, H3_INTERNAL_ERROR)
            return
        if path == "/":
            self.answer(self.http.send_push_promise(stream, request("/api/offers")), "/api/offers")
        body = json.dumps({"path": path, "stock": stream % 17}).encode()
        head = fields(
            (":status", 503 if path == "/api/items/21" else 200),
            ("server", "shop/3.1"),
            ("content-type", "application/json"),
            ("content-length", len(body)),
            ("x-served-by", f"rack-{stream // 12:02}." + "eu-west." * 20 + NAME),
        )
        has_trailers = path.endswith("0")
        self.http.send_headers(stream, head)
        self.http.send_data(stream, body, end_stream=not has_trailers)
        if has_trailers:
            self.http.send_headers(stream, fields(("server-timing", "db;dur=12")), end_stream=True)


class Client(Endpoint):
    def quic_event_received(self, event: QuicEvent) -> None:
        if isinstance(event, StreamReset):
            self.ended.put_nowait(event.stream_id)
        for message in self.http.handle_event(event):
            if not isinstance(message, (HeadersReceived, DataReceived)):
                continue
            if message.stream_ended and message.push_id is None:
                self.ended.put_nowait(message.stream_id)

    async def get(self, number: int, path: str) -> None:
        cookie = f"basket={number // 3:02}" + "5eed" * 50
        head = request(path, ("user-agent", "shop-app/2.4"), ("accept", "application/json"), ("cookie", cookie))
        self.http.send_headers(self._quic.get_next_available_stream_id(), head, end_stream=True)
        self.transmit()
        await asyncio.wait_for(self.ended.get(), 5)


async def run_server(certificate: str, key: str) -> None:
    configuration = QuicConfiguration(is_client=False, alpn_protocols=H3_ALPN)
    configuration.load_cert_chain(Path(certificate), Path(key))
    await serve("0.0.0.0", 443, configuration=configuration, create_protocol=Server)
    await asyncio.Future()


async def visit(host: str, certificate: str, key_log: TextIO) -> None:
    configuration = QuicConfiguration(alpn_protocols=H3_ALPN, server_name=NAME, secrets_log_file=key_log)
    configuration.load_verify_locations(certificate)
    async with connect(host, 443, configuration=configuration, create_protocol=Client) as client:
        assert isinstance(client, Client)
        for number, path in enumerate(["/", *(f"/api/items/{n}" for n in range(1, 60))]):
            await client.get(number, path)
        await asyncio.sleep(0.1)


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        asyncio.run(run_server(*sys.argv[2:]))
    else:
        with open(sys.argv[4], "w") as log:
            asyncio.run(visit(sys.argv[2], sys.argv[3], log))
