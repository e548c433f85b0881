//! Each source of guesses, and the cases in which it must hold back.

use super::{Guesser, Guessing, Pass};
use crate::analysis::filter::Filter;
use crate::body::messages;
use crate::compression::Header;
use crate::engine::Options;
use crate::flow::Role;
use crate::hpack::rfc7541::Encoder;
use crate::http::grpc::CallStatus;
use crate::http::{Assumptions, Basis, Lookup};
use crate::http2::frame::END_STREAM;
use crate::present::RequestLine;
use crate::protobuf::Loaded;
use crate::redact::{Level, Policy};
use crate::testing::frames;
use crate::testing::observe::Seen;
use crate::testing::traffic::Conversation;

const SCHEMA: &str = r#"syntax = "proto3";
    package t;
    message Key { string id = 3; }
    message Item { fixed32 size = 1; }
    message Done { bool ok = 7; }
    service S {
      rpc Get(Key) returns (Item);
      rpc Put(Item) returns (Done);
      rpc Hold(Key) returns (Done);
      rpc Free(Key) returns (Done);
    }"#;
const KEY: &[u8] = b"\x1a\x01k";
const ITEM: &[u8] = b"\x0d\x01\0\0\0";
const DONE: &[u8] = b"\x38\x01";

/// A gRPC connection whose ends index every field.
struct Channel {
    talk: Conversation,
    encoders: [Encoder; 2],
    stream: u32,
    metadata: Vec<(&'static str, &'static str)>,
}

impl Channel {
    fn open(port: u16) -> Self {
        let mut talk = Conversation::new();
        talk.ends.0[0].set_port(port);
        talk.handshake().client(frames::preface(&[]));
        talk.server([frames::settings(&[]), frames::settings_ack()].concat());
        let encoders = [(); 2].map(|()| Encoder::indexing_all_except(4096, [""; 0]));
        Self { talk, encoders, stream: 1, metadata: Vec::new() }
    }

    fn headers(&mut self, side: usize, flags: u8, fields: &[(&str, &str)]) -> Vec<u8> {
        let fields = fields.iter().map(|(n, v)| Header { name: n.as_bytes(), value: v.as_bytes() });
        let mut wire = Vec::new();
        self.encoders[side].encode(&fields.collect::<Vec<_>>(), &mut wire);
        frames::headers(self.stream, flags, &wire)
    }

    /// One packet each way. Returns the stream.
    fn call(&mut self, method: &str, succeeds: bool) -> u64 {
        let (request, response) = match method {
            "Get" => (KEY, ITEM),
            "Put" => (ITEM, DONE),
            _ => (KEY, DONE),
        };
        let (stream, path) = (self.stream, format!("/t.S/{method}"));
        let data = |flags, message: &[u8]| {
            frames::data(stream, flags, &[&[0, 0, 0, 0, message.len() as u8], message].concat())
        };
        let grpc = ("content-type", "application/grpc");
        let front = [(":method", "POST"), (":scheme", "http"), (":path", &path)];
        let rest = [(":authority", "a.test"), grpc, ("te", "trailers")];
        let head = self.headers(0, 0, &[&front[..], &rest, &self.metadata].concat());
        self.talk.client([head, data(END_STREAM, request)].concat());
        let answer = if succeeds {
            let head = self.headers(1, 0, &[(":status", "200"), grpc]);
            [head, data(0, response), self.headers(1, END_STREAM, &[("grpc-status", "0")])].concat()
        } else {
            self.headers(1, END_STREAM, &[(":status", "200"), grpc, ("grpc-status", "5")])
        };
        self.talk.server(answer);
        self.stream += 2;
        stream.into()
    }

    fn calls<const N: usize>(&mut self, methods: [&str; N]) -> [u64; N] {
        methods.map(|method| self.call(method, true))
    }

    /// The capture begins after each method has been called, and one has failed.
    fn late() -> Self {
        let mut channel = Self::open(40_000);
        channel.calls(["Get", "Put", "Hold", "Free"]);
        channel.call("Get", false);
        channel.talk.packets.clear();
        channel
    }

    /// The request of this call is not captured.
    fn lose(&mut self, method: &str) {
        let lost = self.talk.packets.len();
        self.call(method, true);
        self.talk.packets.remove(lost);
    }
}

fn with_schema() -> Options {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.proto"), SCHEMA).unwrap();
    let schemas = Loaded::read(&[folder.path().to_owned()], &[]).unwrap().schemas;
    Options { schemas, ..Options::default() }
}

fn path(seen: &Seen, stream: u64) -> String {
    RequestLine::of(seen.stream(stream)).path.text().into_owned()
}

#[test]
fn the_table_is_lined_up_by_the_insertions_that_a_gap_hid() {
    for (method, hidden) in [("Get", 0), ("New", 1)] {
        let mut channel = Channel::open(40_000);
        channel.calls(["Get", "Put", "Get", "Put"]);
        channel.lose(method);
        let [put, again] = channel.calls(["Put", method]);
        let seen = Seen::of(&channel.talk);
        assert_eq!(path(&seen, put), "‹/t.S/Put?›");
        let basis = seen.stream(put).path_basis();
        assert!(matches!(basis, Some(Basis::Realigned { hidden: it, .. }) if it == hidden));
        assert_eq!(path(&seen, again), if hidden == 0 { "‹/t.S/Get?›" } else { "‹#5›" });
        assert_eq!(seen.stream(put).head(Role::Client).unwrap().value(":path"), None);
    }
}

#[test]
fn a_pipe_gets_what_is_known_so_far() {
    let mut channel = Channel::open(40_000);
    channel.calls(["Get", "Put", "Get"]);
    channel.lose("Get");
    channel.calls(["Put"]);
    let (mut guesser, mut paths) = (Guesser::new(0), Vec::new());
    for mut section in Seen::of(&channel.talk).blocks {
        section.inferences.fill(Default::default());
        let how = Guessing { pass: Pass::Only, methods: &[], is_trusted: false };
        paths
            .extend(guesser.section(&section, how).map(|it| it.guess_value(2).map(<[u8]>::to_vec)));
    }
    assert_eq!(paths, [Some(b"/t.S/Put".to_vec())]);
}

#[test]
fn a_later_block_that_contradicts_the_shift_withdraws_it() {
    let mut channel = Channel::open(40_000);
    channel.calls(["Get", "Put", "Get", "Put"]);
    channel.lose("Get");
    let [put] = channel.calls(["Put"]);
    assert_eq!(path(&Seen::of(&channel.talk), put), "‹/t.S/Put?›");
    // Index 67 is past the five entries that the table would have.
    channel.talk.client(frames::headers(channel.stream, END_STREAM, b"\x83\x86\xc3"));
    let basis = Seen::of(&channel.talk).stream(put).path_basis();
    assert!(!matches!(basis, Some(Basis::Realigned { .. })), "{basis:?}");
}

#[test]
fn a_schema_names_a_method_only_if_no_other_fits() {
    let mut channel = Channel::late();
    let failed = channel.call("Get", false);
    let [put, hold, again, _] = channel.calls(["Put", "Hold", "Hold", "Get"]);
    let seen = Seen::read(&[channel.talk.input()], &with_schema());
    // The request of the failed call fits three methods. A later response settles it.
    assert_eq!([failed, put].map(|id| path(&seen, id)), ["‹/t.S/Get?›", "‹/t.S/Put?›"]);
    assert!(path(&seen, hold).starts_with("‹#") && path(&seen, hold) == path(&seen, again));
    assert_eq!(seen.stream(failed).call_status(), Some(CallStatus::LikelyFailed));
    assert_eq!(seen.stream(put).call_status(), Some(CallStatus::Unknown));
    assert_eq!(
        seen.stream(put).trailers(Role::Server).next().unwrap().guess(0),
        Some("grpc-status")
    );
    let (sent, _) = messages::kept(seen.stream(put), Role::Client);
    assert_eq!(sent[0].message_type(&with_schema().schemas.given()).unwrap().name(), "t.Item");
    assert_eq!((&sent[0].path, sent[0].path_guess()), (&None, Some(&b"/t.S/Put"[..])));
    seen.assert_blameless("guesses");
}

#[test]
fn naming_the_authority_leaves_the_place_of_the_path_known() {
    let mut channel = Channel::late();
    let [put, _] = channel.calls(["Put", "Get"]);
    let before = Seen::read(&[channel.talk.input()], &Options::default());
    let entry = before.stream(put).unknown_entry(Role::Client, ":authority").unwrap();
    let assumptions = Assumptions::parse(&format!("{entry} :authority: a.test")).unwrap();
    let after = Seen::read(&[channel.talk.input()], &Options { assumptions, ..Options::default() });
    assert!(path(&after, put).starts_with("‹#"), "{}", path(&after, put));
}

#[test]
fn a_sibling_shows_the_constants_and_the_messages_of_each_method() {
    let mut channel = Channel::late();
    let [get, hold, _] = channel.calls(["Get", "Hold", "Put"]);
    channel.calls(["Get", "Hold", "Put"]);
    let mut sibling = Channel::open(40_001);
    sibling.talk.wait(1000);
    sibling.stream = 101;
    sibling.calls(["Free", "Put", "Hold", "Get", "Get", "Hold", "Put", "Free"]);
    channel.talk.packets.extend(sibling.talk.packets);
    let seen = Seen::of(&channel.talk);
    assert_eq!(path(&seen, get), "‹/t.S/Get?›");
    assert!(path(&seen, hold).starts_with("‹#"));
    assert_eq!(seen.stream(get).authority(), Lookup::Guessed(b"a.test"));
    assert_eq!(seen.stream(get).path_basis(), Some(Basis::Messages { connection: 1 }));
}

#[test]
fn filters_use_guesses_only_if_they_are_trusted() {
    let mut channel = Channel::late();
    let failed = channel.call("Get", false);
    let [put, _] = channel.calls(["Put", "Get"]);
    let selected = |text: &str, trusts_guesses| {
        let filter = Some(Filter::parse(text).unwrap());
        let options = Options { filter, trusts_guesses, ..with_schema() };
        Seen::read(&[channel.talk.input()], &options).stream_ids()
    };
    for (text, stream) in [(r#"path == "/t.S/Put""#, put), ("failed", failed)] {
        assert_eq!([selected(text, false), selected(text, true)], [vec![], vec![stream]]);
    }
    let entry = Seen::of(&channel.talk).stream(put).unknown_entry(Role::Client, ":path").unwrap();
    assert_eq!(selected(&format!("unknown_entry == {entry}"), false), [put]);
}

#[test]
fn a_guessed_value_is_redacted_like_a_captured_one() {
    let mut channel = Channel::open(40_000);
    channel.metadata = vec![("x-api-key", "open-sesame")];
    channel.calls(["Get", "Put", "Get"]);
    channel.lose("Get");
    let [put] = channel.calls(["Put"]);
    let values = |redaction| {
        let seen =
            Seen::read(&[channel.talk.input()], &Options { redaction, ..Options::default() });
        [1, put]
            .map(|id| seen.stream(id).head(Role::Client).unwrap().likely(6)[1].unwrap().to_vec())
    };
    assert_eq!(values(None), [b"open-sesame"; 2]);
    let [captured, guessed] = values(Some(Policy::new(Level::Credentials)));
    assert!(captured == guessed && guessed.starts_with(b"REDACTED"));
}
