//! Malformed requests and responses (RFC 9113 §8).

use super::{Case, case, sent};
use crate::finding::Code::*;
use crate::http2::frame::{END_STREAM, ErrorCode, PADDED, SettingId};
use crate::testing::exchange::*;
use crate::testing::frames::*;
use crate::testing::traffic::{CLIENT, SERVER};

/// A header block from lines of `name=value`, separated by `|`.
fn block(text: &str) -> Vec<u8> {
    literals(&text.split('|').filter_map(|field| field.split_once('=')).collect::<Vec<_>>())
}

const GET: &str = ":method=GET|:scheme=http|:path=/";
const CONNECT: &str = ":method=CONNECT|:authority=a:443";
const WEBSOCKET: &str = ":method=CONNECT|:protocol=websocket|:scheme=https|:path=/|:authority=a";

pub(super) fn requests() -> Vec<Case> {
    let whole = |code, says, fault: &str, near_miss: &str| {
        let [fault, near_miss] =
            [fault, near_miss].map(|text| headers(1, END_STREAM, &block(text)));
        sent(code, says, fault, near_miss)
    };
    let with = |code, says, fault: &str, near_miss: &str| {
        whole(code, says, &format!("{GET}|{fault}"), &format!("{GET}|{near_miss}"))
    };
    let extended = |code, says, fault: &str| {
        case(code, CLIENT, says, |talk, variant| {
            *talk = greeted_with(&[], &[(SettingId::ENABLE_CONNECT_PROTOCOL, 1)]);
            talk.client(headers(1, 0, &block(variant.pick(fault, WEBSOCKET))));
        })
    };
    let upload = |code, says, fault: &[Vec<u8>], near_miss: &[Vec<u8>]| {
        let head = post(1, "/", &[("content-length", "4")]);
        let [fault, near_miss] =
            [fault, near_miss].map(|rest| [head.clone(), rest.concat()].concat());
        sent(code, says, fault, near_miss)
    };
    let content = data(1, 0, b"abcd");
    let mut cases = vec![
        with(PseudoHeaderOrder, ":authority", "x=y|:authority=a", ":authority=a|x=y"),
        with(PseudoHeaderDuplicate, ":path", ":path=/", "x=y|x=y"),
        whole(PseudoHeaderMissing, ":method", ":scheme=http|:path=/", GET),
        whole(PseudoHeaderMissing, ":scheme", ":method=GET|:path=/", GET),
        whole(PseudoHeaderMissing, ":path", ":method=GET|:scheme=http", CONNECT),
        whole(PseudoHeaderMissing, ":authority", ":method=CONNECT", CONNECT),
        extended(PseudoHeaderMissing, ":path", &WEBSOCKET.replace("|:path=/", "")),
        extended(PseudoHeaderInvalid, "only for CONNECT", &WEBSOCKET.replace("CONNECT", "GET")),
        case(PseudoHeaderInvalid, CLIENT, "not enabled", |talk, variant| {
            *talk = greeted_with(&[], &[(SettingId::ENABLE_CONNECT_PROTOCOL, variant.pick(0, 1))]);
            talk.client(headers(1, 0, &block(WEBSOCKET)));
        }),
        whole(PseudoHeaderInvalid, "CONNECT request has", &format!("{CONNECT}|:path=/"), CONNECT),
        with(PseudoHeaderInvalid, "not a defined", ":foo=a", "foo=:a"),
        with(PseudoHeaderInvalid, "in a request", ":status=200", "status=200"),
        whole(
            PseudoHeaderInvalid,
            "slash",
            ":method=GET|:scheme=http|:path=",
            ":method=GET|:scheme=urn|:path=",
        ),
        whole(
            PseudoHeaderInvalid,
            "slash",
            ":method=GET|:scheme=http|:path=*",
            ":method=OPTIONS|:scheme=http|:path=*",
        ),
        whole(PseudoHeaderInvalid, "white space", &format!("{GET}a b"), &format!("{GET}a%20b")),
        whole(
            PseudoHeaderInvalid,
            "token",
            &GET.replace("GET", "G T"),
            &GET.replace("GET", "M-SEARCH"),
        ),
        whole(PseudoHeaderInvalid, ":scheme is empty", &GET.replace("http", ""), GET),
        with(PseudoHeaderInvalid, "user name", ":authority=me@a", ":authority=a"),
        with(PseudoHeaderInvalid, "differ", ":authority=a|host=a:443", ":authority=a|host=A:80"),
        with(UppercaseField, "X-Id", "X-Id=a", "x-id=A"),
        with(InvalidField, "field name", "a b=c", "a_b=c d"),
        with(InvalidField, "field name", "a:b=c", "a=b:c"),
        with(InvalidField, "field name", "=a", "a="),
        with(InvalidField, r"\u{202e}", "\u{202e}=a", "a=\u{202e}"),
        with(InvalidField, "NUL, CR or LF", "a=b\r\nc", "a=b\tc"),
        with(InvalidField, "NUL, CR or LF", "a=\0\n", "a-bin=\0\n"),
        with(InvalidField, "white space", "a=b ", "a=b c"),
        with(ConnectionField, "gzip", "te=trailers, gzip", "te=trailers"),
        with(ContentLength, "not the one length", "content-length=-0", "content-length=00"),
        with(
            ContentLength,
            "not the one",
            "content-length=0|content-length=1",
            "content-length=0, 0",
        ),
        with(ContentLength, "has 0 bytes", "content-length=1", "content-length=0"),
        upload(
            ContentLength,
            "has 5 bytes",
            &[data(1, 0, b"abcde")],
            &[data(1, PADDED | END_STREAM, b"\x01abcd\0")],
        ),
        upload(
            ContentLength,
            "has 3 bytes",
            &[data(1, END_STREAM, b"abc")],
            &[data(1, 0, b"abc"), rst_stream(1, ErrorCode::CANCEL)],
        ),
        upload(
            ContentLength,
            "has 0 bytes",
            &[trailers(1, &[])],
            &[content.clone(), trailers(1, &[])],
        ),
        upload(
            MessageSequence,
            "second header block",
            &[content.clone(), headers(1, 0, &block("x=y"))],
            &[content.clone(), trailers(1, &[("x", "y")])],
        ),
        upload(
            PseudoHeaderInvalid,
            "in trailers",
            &[content.clone(), trailers(1, &[(":path", "/")])],
            &[content, trailers(1, &[("path", "/")])],
        ),
    ];
    for name in ["connection", "proxy-connection", "keep-alive", "transfer-encoding", "upgrade"] {
        cases.push(with(ConnectionField, name, &format!("{name}=a"), &format!("x-{name}=a")));
    }
    cases
}

pub(super) fn responses() -> Vec<Case> {
    let answer = |code, says, fault: &[Vec<u8>], near_miss: &[Vec<u8>]| {
        case(code, SERVER, says, |talk, variant| {
            talk.client(get(1, "/")).server(variant.pick(fault, near_miss).concat());
        })
    };
    let whole = |code, says, fault: &str, near_miss: &str| {
        let [fault, near_miss] =
            [fault, near_miss].map(|text| headers(1, END_STREAM, &block(text)));
        answer(code, says, &[fault], &[near_miss])
    };
    let goes_on = |status| response(1, 0, status, &[]);
    let content = data(1, END_STREAM, b"ab");
    let length = [("content-length", "9")];
    vec![
        whole(PseudoHeaderMissing, ":status", "x=y", ":status=200"),
        whole(PseudoHeaderInvalid, "in a response", ":status=200|:path=/", ":status=200|path=/"),
        whole(PseudoHeaderInvalid, "not a status code", ":status=2000", ":status=599"),
        answer(PseudoHeaderInvalid, "101", &[goes_on("101")], &[goes_on("100")]),
        whole(MessageSequence, "informational", ":status=103", ":status=204"),
        answer(
            MessageSequence,
            "DATA comes before",
            &[goes_on("103"), content.clone()],
            &[goes_on("100"), goes_on("103"), goes_on("200"), content.clone()],
        ),
        whole(
            ContentLength,
            "is 9",
            ":status=200|content-length=9",
            ":status=304|content-length=9",
        ),
        whole(
            ContentLength,
            "is 9",
            ":status=404|content-length=9",
            ":status=204|content-length=9",
        ),
        case(ContentLength, SERVER, "is 9", |talk, variant| {
            talk.client(headers(
                1,
                END_STREAM,
                &request_block(variant.pick("GET", "HEAD"), "/", &[]),
            ));
            talk.server(response(1, END_STREAM, "200", &length));
        }),
        case(ContentLength, SERVER, "is 9", |talk, variant| {
            talk.client(headers(1, 0, &block(CONNECT)));
            talk.server(response(1, 0, variant.pick("403", "200"), &length)).server(&content);
        }),
        case(MessageSequence, SERVER, "tunnel", |talk, variant| {
            talk.client(headers(1, 0, &block(CONNECT)));
            talk.server(goes_on(variant.pick("200", "403"))).server(trailers(1, &[("x", "y")]));
        }),
    ]
}
