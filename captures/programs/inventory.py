"""A made-up gRPC service and its client: `inventory.py serve|call ADDRESS`.

Messages are protobuf, written directly so that grpcio is the only dependency:

    message Item { string sku = 1; uint32 count = 2; string note = 3; }
"""

import random
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import grpc

SERVICE = "shop.v1.Inventory"
STOCK = {f"tea-{number}": number * 7 % 40 for number in range(101, 113)}


def item(sku: str, count: int = 0, note: str = "") -> bytes:
    """Each length and number must be under 128, so that it takes one byte."""
    message = bytes([0x0A, len(sku)]) + sku.encode() + bytes([0x10, count])
    return message + (bytes([0x1A, len(note)]) + note.encode() if note else b"")


def parse(message: bytes) -> tuple[str, int]:
    end = 2 + message[1]
    return message[2:end].decode(), message[end + 1]


def get_item(request: bytes, context: grpc.ServicerContext) -> bytes:
    sku, _ = parse(request)
    time.sleep(random.uniform(0.001, 0.02))
    if sku not in STOCK:
        context.abort(grpc.StatusCode.NOT_FOUND, f"no item “{sku}” in the catalogue")
    context.set_trailing_metadata([("x-warehouse", random.choice(["north", "harbour"]))])
    return item(sku, STOCK[sku])


def reserve(request: bytes, context: grpc.ServicerContext) -> bytes:
    sku, count = parse(request)
    if "authorization" not in dict(context.invocation_metadata()):
        context.abort(grpc.StatusCode.UNAUTHENTICATED, "a token is required")
    if count > STOCK[sku]:
        context.abort(grpc.StatusCode.FAILED_PRECONDITION, f"only {STOCK[sku]} of {sku} are left")
    STOCK[sku] -= count
    return item(sku, STOCK[sku], "reserved")


def describe(request: bytes, context: grpc.ServicerContext) -> bytes:
    context.set_compression(grpc.Compression.Gzip)
    return item(*parse(request), "Loose leaf. " * 10)


def recount(request: bytes, _context: grpc.ServicerContext) -> bytes:
    time.sleep(0.4)
    return request


def list_items(_request: bytes, _context: grpc.ServicerContext) -> Iterator[bytes]:
    for sku, count in STOCK.items():
        time.sleep(0.004)
        yield item(sku, count)


def restock(requests: Iterator[bytes], _context: grpc.ServicerContext) -> bytes:
    return item("total", sum(parse(request)[1] for request in requests))


def check_stock(requests: Iterator[bytes], _context: grpc.ServicerContext) -> Iterator[bytes]:
    for sku, _ in map(parse, requests):
        yield item(sku, STOCK[sku])


def serve(address: str) -> None:
    methods = {
        "GetItem": grpc.unary_unary_rpc_method_handler(get_item),
        "Reserve": grpc.unary_unary_rpc_method_handler(reserve),
        "Describe": grpc.unary_unary_rpc_method_handler(describe),
        "Recount": grpc.unary_unary_rpc_method_handler(recount),
        "ListItems": grpc.unary_stream_rpc_method_handler(list_items),
        "Restock": grpc.stream_unary_rpc_method_handler(restock),
        "CheckStock": grpc.stream_stream_rpc_method_handler(check_stock),
    }
    server = grpc.server(ThreadPoolExecutor(4), [grpc.method_handlers_generic_handler(SERVICE, methods)])
    server.add_insecure_port(address)
    server.start()
    server.wait_for_termination()


def call(address: str) -> None:
    channel = grpc.insecure_channel(address, [("grpc.default_authority", "inventory.example")])

    def metadata(signed_in: bool = True) -> list[tuple[str, str | bytes]]:
        token = [("authorization", "Bearer made-up-token-7f3a9c")] if signed_in else []
        return [("x-tenant", "teashop"), ("x-trace-bin", random.randbytes(12)), *token]

    def unary(method: str, request: bytes, signed_in: bool = True, timeout: float = 5) -> None:
        compression = grpc.Compression.Gzip if method == "Describe" else None
        try:
            stub = channel.unary_unary(f"/{SERVICE}/{method}")
            stub(request, timeout, metadata(signed_in), compression=compression)
        except grpc.RpcError as error:
            print(method, error.code())

    skus = list(STOCK)
    for batch in (skus[:4], skus[4:8], skus[8:]):
        list(channel.unary_stream(f"/{SERVICE}/ListItems")(item("tea-"), metadata=metadata()))
        for sku in batch:
            unary("GetItem", item(sku))
            unary("Reserve", item(sku, 8))
        unary("GetItem", item(batch[0].replace("tea", "coffee")))
        unary("Describe", item(batch[0], 1, "Long description, please. " * 4))
        deliveries = (item(sku, 10) for sku in batch)
        channel.stream_unary(f"/{SERVICE}/Restock")(deliveries, metadata=metadata())
        list(channel.stream_stream(f"/{SERVICE}/CheckStock")(map(item, batch), metadata=metadata()))
    unary("Reserve", item(skus[0], 1), signed_in=False)
    unary("Recount", item(skus[0]), timeout=0.15)
    unary("Discontinue", item(skus[0]))
    unary("GetItem", item(skus[0]))
    channel.close()


if __name__ == "__main__":
    {"serve": serve, "call": call}[sys.argv[1]](sys.argv[2])
