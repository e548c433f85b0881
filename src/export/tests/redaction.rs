//! No secret reaches any output.

use super::*;
use crate::analysis::filter::Filter;
use crate::analysis::stats::{Collector, Stats};
use crate::redact::{Level, Policy};

fn redacting(level: Level) -> Options {
    Options { redaction: Some(Policy::new(level)), ..Options::default() }
}

/// What every export prints, and then `streams`, `check` and `stats`.
fn outputs(conversation: &Conversation, options: &Options) -> Vec<String> {
    let print = |write: &dyn Fn(Capture, &mut Vec<u8>) -> io::Result<Tally>| {
        let mut out = Vec::new();
        write(open(conversation), &mut out).unwrap();
        String::from_utf8(out).unwrap()
    };
    let export =
        |request: Request| print(&|it, out| request.check().unwrap().write(it, options, out));
    let mut outputs: Vec<_> = requests().map(export).collect();
    outputs.push(print(&|it, out| listing::write(it, options, out)));
    outputs
        .push(print(&|it, out| findings::write(it, options, true, &mut Default::default(), out)));
    outputs.push(print(&|it, out| {
        let mut all = Stats::default();
        let mut add = |sample| {
            all.add(sample);
            Ok(())
        };
        let tally = engine::run(it, options, &Collector::default(), &mut (), &mut add)?;
        stats::write_json(&all, out).map(|()| tally)
    }));
    outputs
}

fn assert_absent(conversation: &Conversation, secrets: &[impl AsRef<str>]) {
    let plain = outputs(conversation, &Options::default()).concat();
    let redacted = [Level::Credentials, Level::Strict]
        .map(|level| outputs(conversation, &redacting(level)).concat())
        .concat();
    for secret in secrets.iter().map(AsRef::as_ref) {
        assert!(plain.contains(secret), "{secret} was never planted");
        let parts = secret.as_bytes().windows(secret.len().min(10));
        for part in parts.map(|part| str::from_utf8(part).unwrap()) {
            let leaks = |line: &&str| line.contains(part) || line.contains(&hex::encode(part));
            if redacted.contains(part) || redacted.contains(&hex::encode(part)) {
                panic!("{part} is in {:?}", redacted.lines().find(leaks));
            }
        }
    }
}

#[test]
fn random_secrets_in_random_places_reach_no_output() {
    const FIELDS: [(&str, &str); 12] = [
        ("authorization", "Custom $"),
        ("cookie", "a=1; b=$"),
        ("x-anything", "$"),
        ("x-anything", "see ($), or not"),
        ("x-anything", r#"{"a":["$"]}"#),
        ("referer", "https://h/a/$/b"),
        ("referer", "https://h/?next=%252F%253Fq%253D$"),
        ("location", "https://me:$@h/"),
        ("te", "$"),
        ("content-length", "x$"),
        ("grpc-message", "no%20'$'"),
        ("x-data-bin", "$"),
    ];
    const PATHS: [&str; 5] = ["/a/$", "/$.json", "/a?b=$&c", "/a?$", "no-slash/$"];
    let mut rng = fastrand::Rng::with_seed(7);
    for round in 0..5 {
        let mut secrets = Vec::new();
        let mut plant = |template: &str, rng: &mut fastrand::Rng| {
            let secret: String = (0..rng.usize(32..48)).map(|_| rng.alphanumeric()).collect();
            secrets.push(secret.clone());
            template.replace('$', &secret)
        };
        let field = |rng: &mut fastrand::Rng| *rng.choice(&FIELDS).unwrap();
        let mut conversation = if round % 3 == 0 { Conversation::open() } else { greeted() };
        for stream in [1, 3, 5, 7, 9] {
            let (name, value) = field(&mut rng);
            let value = plant(value, &mut rng);
            let path = plant(rng.choice(PATHS).unwrap(), &mut rng);
            let body = plant("$", &mut rng);
            if round % 3 == 0 {
                let (name, len) = (name.replace("content-length", "x"), body.len());
                let path = path.trim_start_matches('/');
                conversation
                    .client(format!("PUT /{path} HTTP/1.1\r\nHost: h\r\n{name}: {value}\r\n\r\n"));
                conversation
                    .server(format!("HTTP/1.1 200 OK\r\nContent-Length: {len}\r\n\r\n{body}"));
                continue;
            }
            let block = [get(&path, &[]), inserted(name.as_bytes(), value.as_bytes())].concat();
            // It lies where an excerpt is cut.
            let message = plant(&format!("{}$", "a ".repeat(rng.usize(40..60))), &mut rng);
            let answer = [(":status", "200"), ("grpc-status", "3"), ("grpc-message", &message)];
            conversation
                .client(headers(stream, 0, &block))
                .client(data(stream, END_STREAM, body.as_bytes()))
                .server(headers(stream, END_STREAM, &literals(&answer)));
        }
        if round % 3 != 0 {
            let debug = plant(&format!("{}$", "a ".repeat(rng.usize(40..60))), &mut rng);
            conversation.client(headers(11, END_STREAM, b"\x20"));
            conversation.server(goaway(11, ErrorCode(1), debug.as_bytes()));
        }
        assert_absent(&conversation, &secrets);
    }
}

/// Each is known for a secret only by what follows it, and an excerpt ends before that.
fn straddling_texts() -> [String; 2] {
    let lead = "a ".repeat(45);
    [
        format!("{lead}a very odd door took sesame and more words in here"),
        format!("{lead}at https://me:sesame+and+more+words+in+here@h/"),
    ]
}

/// A field that names the secret in the first of those.
const KEY: (&str, &str) = ("x-api-key", "sesame and more words in here");

#[test]
fn a_secret_across_the_end_of_an_excerpt_goes_whole() {
    type Place = fn(&mut Conversation, &str) -> &'static str;
    fn request(talk: &mut Conversation, block: &[u8]) {
        talk.client(headers(3, END_STREAM, block));
    }
    let places: [Place; 5] = [
        |talk, text| {
            talk.server(goaway(1, ErrorCode(1), text.as_bytes()));
            "GOAWAY"
        },
        |talk, text| {
            request(talk, &get(text, &[]));
            ":path"
        },
        |talk, text| {
            request(talk, &get("/", &[("te", text)]));
            "te"
        },
        |talk, text| {
            talk.server(headers(1, END_STREAM, &literals(&[(":status", text)])));
            ":status"
        },
        |talk, text| {
            let fields = [(":status", "200"), ("grpc-status", "3"), ("grpc-message", text)];
            talk.server(headers(1, END_STREAM, &literals(&fields)));
            "grpc-message"
        },
    ];
    for (text, place) in straddling_texts().iter().flat_map(|it| places.map(|place| (it, place))) {
        let mut talk = greeted();
        talk.client(headers(1, END_STREAM, &get("/", &[KEY])));
        println!("{}: {text}", place(&mut talk, text));
        assert_absent(&talk, &["sesame"]);
    }
}

#[test]
fn a_quoted_line_of_http1_is_redacted_before_it_is_cut() {
    for text in straddling_texts() {
        let key = format!("GET / HTTP/1.1\r\n{}: {}\r\n\r\n", KEY.0, KEY.1);
        let no_head = format!("{text}\r\n");
        let bad_length = format!("PUT / HTTP/1.1\r\nContent-Length: {text}\r\n\r\n");
        for faulty in [no_head, bad_length] {
            let mut talk = Conversation::open();
            talk.client(&key).server("HTTP/1.1 204 Fine\r\n\r\n").client(faulty).close();
            assert_absent(&talk, &["sesame"]);
        }
    }
}

#[test]
fn a_long_password_in_the_target_of_a_tunnel_goes() {
    let mut talk = Conversation::open();
    talk.client(format!("CONNECT me:{}@h:443 HTTP/1.1\r\n\r\n", "sesame".repeat(30)));
    talk.server("HTTP/1.1 200 Fine\r\n\r\n").client(preface(&[])).server(settings(&[]));
    assert_absent(&talk, &["sesame"]);
}

#[test]
fn the_name_of_a_coding_is_redacted_where_a_message_tells_of_it() {
    let mut talk = greeted();
    let fields = [("content-type", "application/grpc"), ("grpc-encoding", "token=sesame")];
    talk.client(headers(1, 0, &get("/", &fields))).client(data(1, END_STREAM, b"\x01\0\0\0\x01a"));
    assert_absent(&talk, &["sesame"]);
}

#[test]
fn a_short_secret_is_known_by_its_name() {
    let secrets = [inserted(b"authorization", b"Bearer s3cr3t"), inserted(b"cookie", b"id=s3cr3t")];
    let mut conversation = greeted();
    let answer = literals(&[(":status", "200"), ("set-cookie", "a=s3cr3t")]);
    conversation
        .client(headers(1, 0, &[get("/?token=s3cr3t", &[]), secrets.concat()].concat()))
        .client(data(1, END_STREAM, b"s3cr3t"))
        .client(headers(3, END_STREAM, b"\xbe\xbf"))
        .client(headers(5, END_STREAM, b"\x20"))
        .server(headers(1, END_STREAM, &answer))
        .server(goaway(5, ErrorCode(1), b"bad /?token=s3cr3t"));
    assert_absent(&conversation, &["s3cr3t"]);
}

#[test]
fn a_quoted_secret_stays_hidden_until_its_entry_is_evicted() {
    let mut conversation = greeted();
    let fields = [("x-echo", "was open-sesame-now"), ("x-api-key", "open-sesame-now")];
    let answer = [literals(&[(":status", "401")]), inserted(b"x-error", b"bad open-sesame-now!")];
    conversation.client(headers(1, END_STREAM, &get("/", &fields)));
    conversation.server(headers(1, END_STREAM, &answer.concat()));
    for stream in (3..200).step_by(2) {
        let other = format!("{stream:0120}");
        conversation.client(headers(stream, END_STREAM, &get("/", &[("x-api-key", &other)])));
    }
    conversation.server(headers(3, END_STREAM, b"\x20\x88"));
    let debug = format!("{}open-sesame-now", "a ".repeat(53));
    conversation.server(goaway(199, ErrorCode(1), debug.as_bytes()));
    assert_absent(&conversation, &["open-sesame-now"]);
}

#[test]
fn trailers_in_a_grpc_web_body_are_redacted_too() {
    let mut conversation = greeted();
    let answer = literals(&[(":status", "200"), ("content-type", "application/grpc-web")]);
    let trailers = b"grpc-status: 16\r\ngrpc-message: no open-sesame-now\r\n";
    let body = [&[0x80, 0, 0, 0, trailers.len() as u8][..], trailers].concat();
    conversation.client(headers(1, END_STREAM, &get("/", &[("x-api-key", "open-sesame-now")])));
    conversation.server([headers(1, 0, &answer), data(1, END_STREAM, &body)].concat());
    assert_absent(&conversation, &["open-sesame-now"]);
}

#[test]
fn filters_and_statistics_see_what_was_captured() {
    let mut conversation = greeted();
    conversation.client(headers(1, END_STREAM, &get("/one", &[("x-token", "a")])));
    conversation.client(headers(3, END_STREAM, &get("/two", &[("x-token", "b")])));
    let filter = Filter::parse(r#"header["x-token"] == "b""#).ok();
    let plain = outputs(&conversation, &Options { filter: filter.clone(), ..Options::default() });
    let redacted = outputs(&conversation, &Options { filter, ..redacting(Level::Strict) });
    assert!(redacted[0].contains("/two") && !redacted[0].contains("/one"), "{}", redacted[0]);
    assert_eq!(redacted.last(), plain.last());
}
