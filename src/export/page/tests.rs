//! The page as text. `tests/interop/page.js` opens it in a browser.

use super::*;
use crate::http2::frame::{END_STREAM, ErrorCode};
use crate::limits;
use crate::redact::{Level, Policy};
use crate::testing::frames::*;
use crate::testing::traffic::Conversation;

const MARKUP: &str = "\"'><script>alert(1)</script>";

fn page(talk: &Conversation, options: &Options) -> String {
    let mut out = Vec::new();
    write(Capture::open(&[talk.input()]).unwrap(), options, &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

fn greeted() -> Conversation {
    let mut talk = Conversation::open();
    talk.client(preface(&[])).server(settings(&[]));
    talk
}

fn call(talk: &mut Conversation, stream: u32, request: &[(&str, &str)], wait: i64, status: &str) {
    let request = literals(&[&[(":method", "GET"), (":scheme", "http")], request].concat());
    talk.client(headers(stream, END_STREAM, &request)).wait(wait);
    talk.server(headers(stream, END_STREAM, &literals(&[(":status", status)])));
}

#[test]
fn captured_text_stays_text() {
    let mut talk = greeted();
    call(&mut talk, 1, &[(":authority", MARKUP), (":path", MARKUP), (MARKUP, MARKUP)], 0, "500");
    let page = page(&talk, &Options::default());
    assert!(!page.contains("<script") && !page.contains("\"'>"));
    assert!(page.matches("alert(1)").count() >= 6, "{page}");
}

#[test]
fn it_says_whether_it_holds_credentials() {
    let mut talk = greeted();
    call(&mut talk, 1, &[(":path", "/a")], 0, "200");
    talk.server(goaway(9, ErrorCode::INTERNAL_ERROR, &b"overloaded, ".repeat(99)));
    assert!(page(&talk, &Options::default()).contains("No credential was recognised"));
    call(
        &mut talk,
        3,
        &[(":path", "/b?token=hunter2"), ("authorization", "Bearer hunter2")],
        800,
        "503",
    );
    assert!(
        page(&talk, &Options::default()).contains("may hold credentials, in :path, authorization.")
    );
    let redacted = page(
        &talk,
        &Options { redaction: Some(Policy::new(Level::Credentials)), ..Options::default() },
    );
    assert!(!redacted.contains("hunter2") && redacted.contains("Redacted:"));
    assert!(redacted.contains("the server 192.0.2.80:80 answered 503 after 801.0 ms"));
    assert!(redacted.contains("the server had the request and owed more."));
}

#[test]
fn past_the_limit_the_failed_and_the_slowest_stay() {
    for (usual, rare, wait) in [("200", "500", 0), ("500", "200", 50)] {
        let (mut talk, count) = (greeted(), limits::PAGE_STREAMS as u32 + 50);
        for number in 0..count {
            call(&mut talk, 2 * number + 1, &[(":path", "/usual")], 5, usual);
        }
        call(&mut talk, 2 * count + 1, &[(":path", "/rare")], wait, rare);
        call(&mut talk, 2 * count + 3, &[(":path", "/slow")], 900, usual);
        let page = page(&talk, &Options::default());
        assert_eq!(page.matches("<details").count(), limits::PAGE_STREAMS);
        assert!(page.contains("<dd>/rare</dd>") && page.contains("<dd>/slow</dd>"));
        assert!(page.contains("room for 2,000 of the 2,052 streams"));
    }
}
