use serde_json::{Value, json};

use super::*;
use crate::finding::Code;
use crate::testing::frames::{self, frame};
use crate::testing::{corpus, entries};

/// Parses one frame and applies every rule that needs no state.
fn read(wire: &[u8]) -> Result<Payload<'_>, Violation> {
    let header = FrameHeader::parse(wire).unwrap();
    header.check_size(DEFAULT_MAX_FRAME_SIZE)?;
    header.check_stream()?;
    let payload = Payload::parse(&header, &wire[HEADER_LEN..])?;
    payload.check(&header).and(Ok(payload))
}

fn plain(bytes: &[u8]) -> Fragment<'_> {
    Fragment { pad_length: None, priority: None, promised: None, bytes, len: bytes.len() as u32 }
}

#[test]
fn a_header_is_nine_bytes_and_the_reserved_bit_is_not_the_streams() {
    let wire = [0x01, 0x02, 0x03, 0xfa, 0x5b, 0xff, 0xff, 0xff, 0xfe];
    let (kind, stream) = (FrameType(0xfa), 0x7fff_fffe);
    let expected = FrameHeader { length: 0x01_0203, kind, flags: 0x5b, reserved: true, stream };
    assert_eq!(FrameHeader::parse(&wire), Some(expected));
    assert_eq!(FrameHeader::parse(&wire[..8]), None);
}

#[test]
fn each_type_gives_its_fields() {
    let block = frames::literals(&[(":path", "/")]);
    let priority = Priority { exclusive: true, dependency: 5, weight: 256 };
    let cases = [
        (frames::data(1, END_STREAM, b"body"), Payload::Data(plain(b"body"))),
        (frames::headers(1, 0, &block), Payload::Headers(plain(b"\0\x05:path\x01/"))),
        (frame(FrameType::PRIORITY, 0, 3, &[0x80, 0, 0, 5, 255]), Payload::Priority(priority)),
        (frames::rst_stream(1, ErrorCode::CANCEL), Payload::RstStream(ErrorCode(8))),
        (frames::settings_ack(), Payload::Settings(&[])),
        (
            frames::push_promise(1, 0x8000_0002, b"\x82"),
            Payload::Headers(Fragment { promised: Some(2), ..plain(b"\x82") }),
        ),
        (frame(FrameType::PING, ACK, 0, b"12345678"), Payload::Ping(b"12345678")),
        (
            frames::goaway(0x8000_0007, ErrorCode::ENHANCE_YOUR_CALM, b"slow"),
            Payload::Goaway { last_stream: 7, error: ErrorCode(0xb), debug: b"slow" },
        ),
        (frames::window_update(0, u32::MAX), Payload::WindowUpdate(MAX_WINDOW)),
        (frame(FrameType::CONTINUATION, 0, 1, b"\x84"), Payload::Headers(plain(b"\x84"))),
        (
            frame(FrameType::ALTSVC, 0, 0, b"\0\x09a.exampleh3=\":443\""),
            Payload::AltSvc { origin: b"a.example", value: b"h3=\":443\"" },
        ),
        (frame(FrameType::ORIGIN, 0, 0, b"\0\x01a"), Payload::Origin(b"\0\x01a")),
        (
            frame(FrameType::PRIORITY_UPDATE, 0, 0, b"\0\0\0\x03u=1"),
            Payload::PriorityUpdate { prioritized: 3, value: b"u=1" },
        ),
        (frame(FrameType(0xfa), 0xff, 0, b"anything"), Payload::Opaque),
    ];
    for (wire, expected) in &cases {
        assert_eq!(read(wire), Ok(*expected), "{wire:02x?}");
    }
}

#[test]
fn settings_and_origins_are_lists() {
    let sent = [(SettingId::HEADER_TABLE_SIZE, u32::MAX), (SettingId(0x0a0a), 7)];
    let wire = frames::preface(&sent);
    let Ok(Payload::Settings(entries)) = read(&wire[24..]) else { panic!("not SETTINGS") };
    assert_eq!(Setting::list(entries).map(|s| (s.id, s.value)).collect::<Vec<_>>(), sent);

    let origins: Vec<_> = Payload::origins(b"\0\x02ab\0\0\0\x01c\0\x09cut").collect();
    assert_eq!(origins, [&b"ab"[..], b"", b"c"]);
}

#[test]
fn padding_and_priority_are_not_content() {
    let wire = frames::headers(3, PADDED | PRIORITY, b"\x02\0\0\0\x01\x0f\x82\x84\0\0");
    let priority = Some(Priority { exclusive: false, dependency: 1, weight: 16 });
    let expected = Fragment { pad_length: Some(2), priority, ..plain(b"\x82\x84") };
    assert_eq!(read(&wire), Ok(Payload::Headers(expected)));

    let all_padding = Fragment { pad_length: Some(2), ..plain(b"") };
    assert_eq!(read(&frames::data(1, PADDED, b"\x02\0\0")), Ok(Payload::Data(all_padding)));
}

#[test]
fn flags_mean_nothing_on_types_that_do_not_define_them() {
    let continuation = frame(FrameType::CONTINUATION, 0xff, 1, b"\x82");
    assert_eq!(read(&continuation), Ok(Payload::Headers(plain(b"\x82"))));
    assert_eq!(read(&frames::data(1, PRIORITY, b"x")), Ok(Payload::Data(plain(b"x"))));

    let names = |kind| {
        let header = FrameHeader::parse(&frame(kind, 0xff, 1, &[])).unwrap();
        header.flag_names().collect::<Vec<_>>().join(" ")
    };
    assert_eq!(names(FrameType::HEADERS), "END_STREAM END_HEADERS PADDED PRIORITY");
    assert_eq!(names(FrameType::PUSH_PROMISE), "END_HEADERS PADDED");
    assert_eq!(names(FrameType::PING), "ACK");
    assert_eq!(names(FrameType::GOAWAY), "");
}

#[test]
fn numbers_without_a_name_are_shown_as_numbers() {
    assert_eq!(format!("{} {}", FrameType(0x10), FrameType(0xb)), "PRIORITY_UPDATE 0x0b");
    assert_eq!(format!("{} {}", SettingId(5), SettingId(0x1a2a)), "MAX_FRAME_SIZE 0x1a2a");
    assert_eq!(format!("{} {}", ErrorCode(0xd), ErrorCode(0xe)), "HTTP_1_1_REQUIRED 0x0e");
}

#[test]
fn each_broken_rule_has_its_code() {
    let setting = |id, value| frames::settings(&[(id, value)]);
    let cases = [
        (frames::data(1, 0, &[0; 16_385]), Code::FrameSize),
        (frames::data(1, PADDED, b""), Code::FrameSize),
        (frames::headers(1, PADDED | PRIORITY, &[0; 5]), Code::FrameSize),
        (frame(FrameType::PUSH_PROMISE, PADDED, 1, &[0; 4]), Code::FrameSize),
        (frame(FrameType::PRIORITY, 0, 1, &[0; 4]), Code::FrameSize),
        (frame(FrameType::RST_STREAM, 0, 1, &[0; 5]), Code::FrameSize),
        (frame(FrameType::SETTINGS, 0, 0, &[0; 7]), Code::FrameSize),
        (frame(FrameType::SETTINGS, ACK, 0, &[0; 6]), Code::FrameSize),
        (frame(FrameType::PING, 0, 0, &[0; 9]), Code::FrameSize),
        (frame(FrameType::GOAWAY, 0, 0, &[0; 7]), Code::FrameSize),
        (frame(FrameType::WINDOW_UPDATE, 0, 0, &[1; 3]), Code::FrameSize),
        (frames::data(1, PADDED, b"\x03\0\0"), Code::Padding),
        (frames::headers(1, PADDED | PRIORITY, b"\x01\0\0\0\0\0"), Code::Padding),
        (frames::data(0, 0, b""), Code::StreamId),
        (frame(FrameType::CONTINUATION, 0, 0, b""), Code::StreamId),
        (frames::rst_stream(0, ErrorCode::CANCEL), Code::StreamId),
        (frame(FrameType::PING, 0, 1, &[0; 8]), Code::StreamId),
        (frames::push_promise(1, 3, b""), Code::StreamId),
        (frames::push_promise(1, 0, b""), Code::StreamId),
        (frames::window_update(1, 0x8000_0000), Code::WindowUpdate),
        (setting(SettingId::ENABLE_PUSH, 2), Code::SettingValue),
        (setting(SettingId::INITIAL_WINDOW_SIZE, 1 << 31), Code::SettingValue),
        (setting(SettingId::MAX_FRAME_SIZE, 16_383), Code::SettingValue),
        (setting(SettingId::MAX_FRAME_SIZE, 1 << 24), Code::SettingValue),
        (setting(SettingId::ENABLE_CONNECT_PROTOCOL, 2), Code::SettingValue),
        (setting(SettingId::NO_RFC7540_PRIORITIES, 2), Code::SettingValue),
        (frame(FrameType::PRIORITY, 0, 3, &[0, 0, 0, 3, 0]), Code::SelfDependency),
        (frames::headers(3, PRIORITY, &[0x80, 0, 0, 3, 0]), Code::SelfDependency),
    ];
    for (wire, code) in &cases {
        assert_eq!(read(wire).map_err(Violation::code), Err(*code), "{:02x?}", &wire[..9]);
    }
    let extremes = [
        (SettingId::ENABLE_PUSH, 1),
        (SettingId::INITIAL_WINDOW_SIZE, MAX_WINDOW),
        (SettingId::MAX_FRAME_SIZE, 16_384),
        (SettingId::MAX_FRAME_SIZE, (1 << 24) - 1),
    ];
    assert!(read(&frames::settings(&extremes)).is_ok());
    assert!(read(&frames::data(1, 0, &[0; 16_384])).is_ok());
}

#[test]
fn a_cut_frame_gives_the_content_at_hand() {
    let wire = frames::headers(1, PADDED, b"\x01\x82\x84\x86\0");
    let cut = Fragment { pad_length: Some(1), len: 3, ..plain(b"\x82") };
    assert_eq!(read(&wire[..HEADER_LEN + 2]), Ok(Payload::Headers(cut)));
    assert_eq!(read(&wire[..HEADER_LEN]), Ok(Payload::Opaque));
    let wire = frames::settings(&[(SettingId::ENABLE_PUSH, 0); 2]);
    assert_eq!(read(&wire[..HEADER_LEN + 6]), Ok(Payload::Opaque));
}

#[test]
fn a_malformed_extension_is_ignored() {
    assert_eq!(read(&frame(FrameType::ALTSVC, 0, 0, b"\0\x09a")), Ok(Payload::Opaque));
    assert_eq!(read(&frame(FrameType::PRIORITY_UPDATE, 0, 0, b"\0")), Ok(Payload::Opaque));
}

#[test]
fn only_what_a_well_behaved_peer_sends_is_plausible() {
    let is_plausible = |wire: Vec<u8>| FrameHeader::parse(&wire).unwrap().is_plausible();
    assert!(is_plausible(frames::headers(1, END_STREAM, b"\x82")));
    assert!(!is_plausible(frames::headers(1, 0x40, b"\x82")));
    assert!(!is_plausible(frames::headers(0x8000_0001, 0, b"\x82")));
    assert!(!is_plausible(frame(FrameType(0x20), 0, 1, b"")));
    assert!(!is_plausible(vec![0; HEADER_LEN]));
}

/// The payload under the keys of the corpus.
fn described(payload: Payload<'_>) -> Value {
    let text = String::from_utf8_lossy;
    let with_priority = |mut value: Value, priority: Option<Priority>| {
        value["exclusive"] = json!(priority.map(|p| p.exclusive));
        value["stream_dependency"] = json!(priority.map(|p| p.dependency));
        value["weight"] = json!(priority.map(|p| p.weight));
        value
    };
    match payload {
        Payload::Data(f) => json!({"data": text(f.bytes), "padding_length": f.pad_length}),
        Payload::Headers(f) => with_priority(
            json!({
                "header_block_fragment": text(f.bytes),
                "padding_length": f.pad_length,
                "promised_stream_id": f.promised,
            }),
            f.priority,
        ),
        Payload::Priority(priority) => with_priority(json!({}), Some(priority)),
        Payload::RstStream(error) => json!({"error_code": error.0}),
        Payload::Settings(entries) => {
            json!({"settings": Setting::list(entries).map(|s| (s.id.0, s.value)).collect::<Vec<_>>()})
        }
        Payload::Ping(data) => json!({"opaque_data": text(data)}),
        Payload::Goaway { last_stream, error, debug } => json!({
            "last_stream_id": last_stream,
            "error_code": error.0,
            "additional_debug_data": text(debug),
        }),
        Payload::WindowUpdate(increment) => json!({"window_size_increment": increment}),
        other => panic!("the corpus has no {other:?}"),
    }
}

#[test]
#[ignore = "needs H2SCOPE_CORPUS"]
fn each_frame_of_the_corpus_gives_its_fields_or_its_error() {
    let paths: Vec<_> = entries(corpus("formats/frames")).into_iter().flat_map(entries).collect();
    assert!(paths.len() >= 34);
    for path in paths {
        let case: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        let wire = hex::decode(case["wire"].as_str().unwrap()).unwrap();
        if let Some(allowed) = case["error"].as_array() {
            let error = match read(&wire).expect_err(&path.to_string_lossy()).code() {
                Code::FrameSize => ErrorCode::FRAME_SIZE_ERROR,
                _ => ErrorCode::PROTOCOL_ERROR,
            };
            assert!(allowed.contains(&json!(error.0)), "{path:?}: {error}");
            continue;
        }
        let (header, expected) = (FrameHeader::parse(&wire).unwrap(), &case["frame"]);
        assert_eq!(
            json!([header.length, header.kind.0, header.flags, header.stream]),
            json!(["length", "type", "flags", "stream_identifier"].map(|key| &expected[key])),
            "{path:?}"
        );
        let ours = described(read(&wire).unwrap());
        // The bytes of padding are not kept; its length and the content before it are compared.
        for (key, value) in expected["frame_payload"].as_object().unwrap() {
            assert!(key == "padding" || ours[key] == *value, "{path:?}: {key} is {}", ours[key]);
        }
    }
}
