//! The syntax and the framing of HTTP/1.x.

use super::{Case, case};
use crate::finding::Code::{self, *};
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

/// `rest` follows a request line.
fn asked(code: Code, says: &'static str, fault: &str, near_miss: &str) -> Case {
    case(code, CLIENT, says, |talk, variant| {
        *talk = Conversation::open();
        talk.client(format!("POST / HTTP/1.1\r\n{}", variant.pick(fault, near_miss)));
    })
}

fn answered(code: Code, says: &'static str, fault: &str, near_miss: &str) -> Case {
    case(code, SERVER, says, |talk, variant| {
        *talk = Conversation::open();
        talk.client("GET / HTTP/1.1\r\n\r\n").server(variant.pick(fault, near_miss));
    })
}

pub(super) fn warnings() -> Vec<Case> {
    let chunks = |text| format!("Transfer-Encoding: chunked\r\n\r\n{text}0\r\n\r\n");
    let lengths = |second| format!("Content-Length: 1\r\nContent-Length: {second}\r\n\r\na");
    let coded = |codings| format!("Transfer-Encoding: {codings}\r\n\r\n0\r\n\r\n");
    let in_version = |minor| format!("HTTP/1.{minor} 200 OK\r\n{}", chunks(""));
    let sized = |body| format!("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{body}");
    vec![
        asked(Http1Syntax, "\"A : b\" is not a field line", "A : b\r\n\r\n", "A:b \r\n\r\n"),
        asked(Http1Syntax, "is not a field line", "words\r\n\r\n", "words:\r\n\r\n"),
        asked(Http1Syntax, "folded", "A: b\r\n c\r\n\r\n", "A: b\nc: d\n\n"),
        answered(Http1Syntax, "where a status line is due", &sized("hi there\n"), &sized("hi\r\n")),
        asked(Http1Framing, "not the one length", &lengths(2), &lengths(1)),
        asked(
            Http1Framing,
            "sent with",
            &format!("Content-Length: 5\r\n{}", chunks("")),
            &chunks(""),
        ),
        asked(Http1Framing, "not chunked", &coded("chunked, gzip"), &coded("gzip, Chunked")),
        answered(Http1Framing, "in HTTP/1.0", &in_version(0), &in_version(1)),
        asked(Http1Chunk, "no valid size", &chunks("2x\r\nhi\r\n"), &chunks("2;x\r\nhi\r\n")),
        asked(Http1Chunk, "longer than", &chunks("1\r\nhi\r\n"), &chunks("2\nhi\n")),
    ]
}
