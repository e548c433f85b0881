use crate::finding::Code;
use crate::http::FailureCause;
use crate::http2::frame::END_STREAM;
use crate::limits;
use crate::testing::exchange::{greeted, post, request_block, response};
use crate::testing::frames::{data, headers};
use crate::testing::messages::{prefixed, websocket_frame};
use crate::testing::observe::Seen;
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

fn upgraded() -> Conversation {
    let mut talk = Conversation::open();
    talk.client(
        "GET /live HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n",
    );
    talk.server("HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: WebSocket\r\n\r\n");
    talk
}

fn closes(talk: &Conversation) -> Vec<String> {
    Seen::of(talk).with_code(Code::WebSocketClosed).iter().map(|it| it.message.clone()).collect()
}

#[test]
fn an_abnormal_close_is_told_once_and_fails_its_stream() {
    let mut talk = greeted();
    talk.client(headers(1, 0, &request_block("CONNECT", "/", &[(":protocol", "websocket")])));
    talk.server([response(1, 0, "200", &[]), data(1, 0, b"\x88\x07\x0f\xa1gone\x1b")].concat());
    talk.client(data(1, END_STREAM, &websocket_frame(0x88, Some([1, 2, 3, 4]), b"\x0f\xa1")));
    let [told] = &closes(&talk)[..] else { panic!() };
    assert!(
        told.starts_with("the server closed the WebSocket with 4001: \"gone")
            && !told.contains('\x1b')
    );
    assert_eq!(Seen::of(&talk).stream(1).failure().unwrap().cause, FailureCause::WebSocketClosed);
}

#[test]
fn a_missing_close_frame_is_told_only_if_the_connection_ended() {
    let mut talk = upgraded();
    assert!(closes(talk.server(b"\x81\x02hi")).is_empty());
    assert!(closes(talk.close())[0].contains("without a close frame"));
    let mut talk = upgraded();
    talk.packet(SERVER, &[]).fin = true;
    talk.packet(CLIENT, &[]).fin = true;
    assert!(closes(&talk)[0].starts_with("the server ended"));
    assert!(closes(upgraded().server(b"\x88\x02\x03\xe8").close()).is_empty());
}

#[test]
fn filters_find_streams_by_content() {
    let mut talk = greeted();
    let json =
        br#"{"order":{"items":[{"sku":"tea","price":19.99},{"sku":"cup","n":-3}]},"a.b":true}"#;
    let packed = zstd::encode_all(&json[..], 1).unwrap();
    talk.client(post(1, "/json", &[("content-encoding", "zstd")]));
    talk.client(data(1, 0, &packed[..9])).client(data(1, END_STREAM, &packed[9..]));
    talk.client(post(3, "/shop.Orders/Get", &[("content-type", "application/grpc")]));
    talk.client(data(3, 0, &prefixed(0, b"\x0a\x06\x12\x04milk")));
    talk.client(post(5, "/ue", &[("content-type", "multipart/related; boundary=b")]));
    talk.client(data(5, END_STREAM, b"--b\r\n\r\n{\"supi\":\"imsi-1\"}\r\n--b--\r\n"));
    talk.client(post(7, "/long", &[]));
    // The word lies across the end of the first window.
    let mut long = vec![b'.'; 9 * limits::FILTER_MATCH_BYTES];
    long[4 * limits::FILTER_MATCH_BYTES - 3..][..6].copy_from_slice(b"needle");
    long.extend(b"end");
    long.chunks(4096).for_each(|piece| _ = talk.client(data(7, 0, piece)));
    for (filter, streams) in [
        (r#"body contains "cup""#, &[1][..]),
        (r#"body matches "MILK|imsi-\d""#, &[3, 5]),
        (r#"body contains "needle" && body matches "end$""#, &[7]),
        (r#"body matches "nee$|\.$|^\.{1,20000}needle""#, &[]),
        (r#"message["order.items.sku"] == "cup" && message["a.b"] == true"#, &[1]),
        (r#"message["order.items.price"] > 19.5 && message["order.items.n"] == -3"#, &[1]),
        (r#"message["order.items.0.sku"] == "cup" || message["sku"]"#, &[]),
        (r#"message["1.2"] == milk || message["supi"] == "imsi-1""#, &[3, 5]),
        (r#"grpc.service == "shop.Orders" && grpc.method == Get"#, &[3]),
        ("!grpc.method", &[1, 5, 7]),
    ] {
        assert_eq!(Seen::filtered(&talk, filter).stream_ids(), streams, "{filter}");
    }
    let mut talk = upgraded();
    talk.client(websocket_frame(0x81, Some([9, 8, 7, 6]), br#"{"op":"join"}"#));
    let seen = Seen::filtered(&talk, r#"body contains "join" && message["op"] == join"#);
    assert_eq!(seen.stream_ids(), [1]);
}
