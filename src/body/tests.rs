//! The hex here is the output of Python's gzip, zlib and brotli, of `zstd` and of `protoc`.

use serde_json::{json, to_value};

use super::*;

const GZIP: &str = "1f8b0800000000000203cbc9cc4b553050c84f5328c948552849ad28e1ca010919620a19610a19630a\
                    99600a99a2080100c578413072000000";
const ZLIB: &str = "789ccbc9cc4b553050c84f5328c948552849ad28e1ca010919620a19610a19630a99600a99a2080100\
                    6f33257e";
const BROTLI: &str = "1b7100c01c09364e72bb067247ac04617b831db0790b4ac10c1972ceed6a0126586960f5c35f9013\
                      4004c5f2";
const ZSTD: &str = "28b52ffd04585d0100e86c696e652030206f662074686520746578740a6c696e6520313233343505\
                    00e010e01df018f044e6cd31b823ee73";
const GZIP_IN_BROTLI: &str = "0b1c801f8b0800000000000203cbc9cc4b553050c84f5328c948552849ad28e1ca010919\
                              620a19610a19630a99600a99a2080100c57841307200000003";
/// 40 MiB of zeros.
const BROTLI_BOMB: &str = "cbffff3f002400e2b14072effff8ffff078004401c1680eefd1fffffff00900088c302d0bd\
                           ffe3ffff1f001200715800baf77ffcffff034002200e0b40f7fe6f";
const PROTOBUF: &str = "089601120973617920226869220a1a0a0a067769646765741003250700000029000000000000f8\
                        3f3308013438ffffffffffffffffff014200f8ffffff0f01";
/// As Python's `email` writes it.
const MULTIPART_TYPE: &str = r#"multipart/related; type="application/json;x"; boundary="a=b c""#;
const MULTIPART: &[u8] =
    b"--a=b c\r\nContent-Type: application/json\r\n\r\n{\"n1\":1}\r\n--a=b c\r\n\
    Content-Type: application/vnd.3gpp.5gnas\r\n\r\n.\x01\x00\x7f\r\n--a=b c--\r\n";

/// What the compressed samples hold.
fn lines() -> Vec<u8> {
    (0..6).flat_map(|number| format!("line {number} of the text\n").into_bytes()).collect()
}

fn unhex(digits: &str) -> Vec<u8> {
    hex::decode(digits).unwrap()
}

fn typed<'a>(content_type: &'a str, bytes: &'a [u8]) -> Sent<'a> {
    Sent { bytes, content_type: Some(content_type.as_bytes()), is_whole: true, ..Sent::default() }
}

fn encoded<'a>(codings: &'a str, bytes: &'a [u8]) -> Sent<'a> {
    Sent { content_encoding: Some(codings.as_bytes()), ..typed("text/plain", bytes) }
}

pub(super) fn prefixed(flags: u8, bytes: &[u8]) -> Vec<u8> {
    [&[flags][..], &(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

fn problem(body: &Body) -> &str {
    body.problem.as_ref().map_or("", |problem| &problem.message)
}

fn is_limited(body: &Body) -> bool {
    body.problem.as_ref().is_some_and(|problem| problem.is_limit)
}

fn samples() -> [(&'static str, Vec<u8>); 6] {
    let zlib = unhex(ZLIB);
    [
        ("gzip", unhex(GZIP)),
        ("deflate", zlib[2..zlib.len() - 4].to_vec()),
        ("Deflate", zlib),
        ("br", unhex(BROTLI)),
        ("zstd", unhex(ZSTD)),
        ("gzip, identity ,br", unhex(GZIP_IN_BROTLI)),
    ]
}

#[test]
fn every_coding_is_undone() {
    for (coding, bytes) in samples() {
        let body = decode(encoded(coding, &bytes));
        assert_eq!((problem(&body), &body.content), ("", &lines()), "{coding}");
        assert_eq!(decode(encoded(coding, &[])).problem, None);
    }
    assert_eq!(decode(encoded("gzip", &unhex(GZIP).repeat(2))).content, lines().repeat(2));
}

#[test]
fn a_cut_keeps_the_start_and_is_a_problem_only_in_a_whole_body() {
    for (coding, bytes) in samples() {
        let sent = encoded(coding, &bytes[..bytes.len() - 2]);
        assert!(problem(&decode(sent)).contains("ends early"), "{coding}");
        let body = decode(Sent { is_whole: false, ..sent });
        assert_eq!(body.problem, None, "{coding}");
        assert!(body.content.len() >= 19 && lines().starts_with(&body.content), "{coding}");
    }
}

#[test]
fn a_fault_keeps_what_came_before_or_else_the_bytes_as_sent() {
    let mut bytes = unhex(ZLIB);
    *bytes.last_mut().unwrap() ^= 1;
    let body = decode(encoded("deflate", &bytes));
    assert_eq!(problem(&body), "the deflate data of the body is corrupt, after 114 bytes inflated");
    assert_eq!(body.content, lines());
    for coding in ["gzip", "zstd", "br", "compress"] {
        let body = decode(encoded(coding, b"\x11 plain after all"));
        assert!(problem(&body).contains(coding) && !is_limited(&body), "{coding}");
        assert_eq!(body.content, b"\x11 plain after all");
    }
}

#[test]
fn the_inflated_limit_holds_for_a_body_and_for_its_messages_together() {
    let body = decode(encoded("br", &unhex(BROTLI_BOMB)));
    assert!(is_limited(&body) && problem(&body).contains("inflated body limit"));
    let earned = unhex(BROTLI_BOMB).len() * limits::BODY_EXPANSION;
    assert_eq!(body.content.len(), earned + limits::BODY_EXPANSION_SLACK);

    let packed = zstd::encode_all(&vec![0; limits::INFLATED_BODY_BYTES * 2 / 3][..], 1).unwrap();
    let ballast = prefixed(0, &vec![1; limits::INFLATED_BODY_BYTES / limits::BODY_EXPANSION]);
    let bytes = [prefixed(1, &packed).repeat(2), ballast].concat();
    let body = decode(Sent { grpc_encoding: Some(b"zstd"), ..typed("application/grpc", &bytes) });
    let total: usize = body.messages[..2].iter().map(|message| message.bytes.len()).sum();
    assert_eq!((total, is_limited(&body)), (limits::INFLATED_BODY_BYTES, true));
    assert!(body.messages[0].is_whole && !body.messages[1].is_whole);
}

#[test]
fn tiny_messages_parts_and_fields_are_bounded() {
    let many = 2 * limits::BODY_PIECES;
    let body = decode(typed("application/grpc", &prefixed(0, b"").repeat(many)));
    assert_eq!((body.messages.len(), is_limited(&body)), (limits::BODY_PIECES, true));
    let body = decode(typed("multipart/mixed;boundary=b", &b"--b\n".repeat(many)));
    assert_eq!((body.parts.len(), is_limited(&body)), (limits::BODY_PIECES, true));
    let bytes = [b"--b\n".to_vec(), b"a:\n".repeat(many)].concat();
    let body = decode(typed("multipart/mixed;boundary=b", &bytes));
    assert_eq!(body.parts[0].headers.headers().len(), limits::PART_HEADERS);

    let bytes = prefixed(0, &[8, 1].repeat(limits::PROTOBUF_FIELDS * 2 / 3)).repeat(2);
    let body = decode(typed("application/grpc", &bytes));
    assert!(body.messages[0].protobuf().is_some() && body.messages[1].protobuf().is_none());
    assert!(is_limited(&body) && problem(&body).contains("protobuf fields"));
}

#[test]
fn grpc_messages_are_split_inflated_and_cut() {
    let bytes =
        [prefixed(0, &[8, 1]), prefixed(1, &unhex(GZIP)), prefixed(0, &[8, 1, 8, 2])].concat();
    let body = decode(typed("application/grpc+proto", &bytes[..bytes.len() - 2]));
    assert_eq!(problem(&body), "gRPC message 3 has only 2 of its 4 bytes");
    let expected = json!([
        {"compressed": false, "length": 2, "complete": true, "base64": "CAE=",
         "protobuf": [{"field": 1, "varint": "1", "zigzag": "-1"}]},
        {"compressed": true, "length": 57, "complete": true, "text": as_text(&lines())},
        {"compressed": false, "length": 4, "complete": false, "base64": "CAE="},
    ]);
    assert_eq!(to_value(body.messages).unwrap(), expected);
}

#[test]
fn without_a_content_type_only_an_exact_fit_is_grpc() {
    let count = |bytes: &[u8]| decode(Sent { bytes, ..Sent::default() }).messages.len();
    let bytes = prefixed(0, &[8, 1]).repeat(2);
    assert_eq!(
        [count(&bytes), count(&bytes[..13]), count(&bytes[..9]), count(&bytes[1..])],
        [2, 0, 0, 0]
    );
    assert!(decode(typed("image/png", &bytes)).messages.is_empty());
}

#[test]
fn grpc_web_has_trailers_and_a_text_form() {
    let body = decode(typed("application/grpc-web-text", b"AAAAAAIIAQ==gAAAAA1ncnBjLXN0YXR1czow"));
    assert_eq!((problem(&body), &body.messages[0].bytes[..]), ("", &[8, 1][..]));
    assert!(body.messages[1].is_trailers && body.messages[1].bytes == b"grpc-status:0");
    let body = decode(typed("application/grpc", &prefixed(0x80, b"")));
    assert_eq!(problem(&body), "gRPC message 1 has the unknown flags 0x80");
}

#[test]
fn multipart_bodies_are_split() {
    let body = decode(typed(MULTIPART_TYPE, MULTIPART));
    let headers = |value| json!([{"name": "Content-Type", "value": value}]);
    let expected = json!([
        {"headers": headers("application/json"), "text": r#"{"n1":1}"#},
        {"headers": headers("application/vnd.3gpp.5gnas"), "base64": "LgEAfw=="},
    ]);
    assert_eq!((problem(&body), to_value(&body.parts).unwrap()), ("", expected));
}

#[test]
fn without_a_content_type_a_closed_boundary_is_multipart() {
    let count = |bytes: &[u8]| decode(Sent { bytes, ..Sent::default() }).parts.len();
    assert_eq!([MULTIPART, &MULTIPART[..60], b"---\ntitle: a\n-----"].map(count), [2, 0, 0]);
}

#[test]
fn messages_are_found_in_a_body_that_starts_within_one() {
    let bytes = prefixed(0, &[8, 1, 16, 2]).repeat(5);
    let body = decode(Sent { bytes: &bytes[6..], start: Start::Unknown, ..Sent::default() });
    assert_eq!((body.skipped, body.messages.len(), problem(&body)), (12, 3, ""));
}

#[test]
fn only_a_line_of_its_own_is_a_boundary() {
    let start = b"preamble\n--b \nA: 1\n 2\n\nx --b\n--bb\n--b\r\ncontent-encoding: gzip\r\n\r\n";
    let body = decode(typed("Multipart/Mixed; BOUNDARY=b", &[start, &unhex(GZIP)[..]].concat()));
    assert_eq!(body.parts[0].headers.headers()[0].value, b"1 2");
    assert_eq!(
        [&body.parts[0].content[..], &body.parts[1].content],
        [b"x --b\n--bb", &lines()[..]]
    );
    assert_eq!(problem(&body), "the multipart body has no closing boundary");
}

#[test]
fn malformed_protobuf_is_refused_and_deep_protobuf_ends_in_bytes() {
    for digits in ["00", "08", "0a05ff", "0b", "0c", "0b14", "0e", "08ffffffffffffffffff02"] {
        assert!(protobuf::parse(&unhex(digits)).is_none(), "{digits}");
    }
    assert!(protobuf::parse(&[[0x0b].repeat(100_000), [0x0c].repeat(100_000)].concat()).is_none());
    let nested =
        (0..60).fold(vec![8, 1], |inner, _| [vec![0x0a, inner.len() as u8], inner].concat());
    assert_eq!(protobuf::parse(&nested).unwrap().total(), limits::PROTOBUF_DEPTH + 1);
}

#[test]
fn damaged_bodies_never_panic() {
    let mut rng = fastrand::Rng::with_seed(7);
    let messages = [prefixed(0, &unhex(PROTOBUF)), prefixed(1, &unhex(GZIP))].concat();
    let samples = samples();
    let mut all = vec![typed("application/grpc-web", &messages), typed(MULTIPART_TYPE, MULTIPART)];
    all.extend(samples.iter().map(|(coding, bytes)| encoded(coding, bytes)));
    let mut problems = 0;
    for &sent in all.iter().cycle().take(2000) {
        let mut bytes = sent.bytes.to_vec();
        bytes[rng.usize(..sent.bytes.len())] = rng.u8(..);
        bytes.truncate(rng.usize(1..2 * sent.bytes.len()));
        let body = decode(Sent { bytes: &bytes, ..sent });
        assert!(to_value(&body.messages).is_ok() && to_value(&body.parts).is_ok());
        problems += usize::from(body.problem.is_some());
    }
    assert!(problems > 1000);
}
