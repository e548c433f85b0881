use prost_reflect::DynamicMessage;
use prost_reflect::prost::Message;
use serde_json::{json, to_value};

use super::*;
use crate::limits;

const TYPES: &str = r#"
syntax = "proto3";
package t;
import "google/protobuf/any.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
enum State { NONE = 0; PAID = 2; }
message Order {
  string order_id = 1; int32 delta = 2; double price = 3; repeated sint32 bins = 4;
  map<int32, Order> parts = 5; Order next = 6; State state = 7;
  oneof place { bool here = 8; uint64 shelf = 9; }
  google.protobuf.Any extra = 10; google.protobuf.Timestamp at = 11; float weight = 12;
  google.protobuf.Value loose = 13; google.protobuf.Int64Value sum = 14;
  bytes seal = 15 [json_name = "wax", (undeclared.rule).size = 1];
}"#;
const OLD_TYPES: &str = "
package t;
message Old { required int32 id = 1; optional group Part = 2 { optional string name = 3; }
  extensions 10 to 15; }
extend Old { optional bool urgent = 10; }";

fn message_type(name: &str) -> MessageType {
    let files = [("t.proto", TYPES.as_bytes()), ("old.proto", OLD_TYPES.as_bytes())];
    load(&files, &[""], &[]).unwrap().schemas.of(SERVER).message_type(name).unwrap()
}

fn any(name: &str, payload: &[u8]) -> Vec<u8> {
    [delimited(1, format!("x/{name}").as_bytes()), delimited(2, payload)].concat()
}

fn samples() -> Vec<(Vec<u8>, serde_json::Value)> {
    let price = [&[0x19][..], &19.99f64.to_le_bytes()].concat();
    let weight = |value: f32| [&[0x65][..], &value.to_le_bytes()].concat();
    let extra = |name, payload| delimited(10, &any(name, payload));
    vec![
        (b"\x0a\x01a\x0a\x01b\x10\x00\x38\x02".into(), json!({"orderId": "b", "state": "PAID"})),
        (b"\x10\xfd\xff\xff\xff\xff\xff\xff\xff\xff\x01".into(), json!({"delta": -3})),
        ([price, weight(0.1)].concat(), json!({"price": 19.99, "weight": 0.1})),
        (weight(f32::NEG_INFINITY), json!({"weight": "-Infinity"})),
        (b"\x22\x02\x01\x04\x20\x05\x38\x09".into(), json!({"bins": [-1, 2, -3], "state": 9})),
        (b"\x2a\x02\x08\x07\x2a\x00".into(), json!({"parts": {"7": {}, "0": {}}})),
        (b"\x32\x02\x10\x01\x32\x02\x20\x02".into(), json!({"next": {"delta": 1, "bins": [1]}})),
        (b"\x48\x05\x40\x00".into(), json!({"here": false})),
        (b"\x48\x05\x72\x00\x7a\x01\xff".into(), json!({"shelf": "5", "sum": "0", "wax": "/w=="})),
        (b"\x5a\x07\x08\x3c\x10\x80\xe5\x9a\x77".into(), json!({"at": "1970-01-01T00:01:00.250Z"})),
        (b"\x5a\x06\x10\xff\xff\xff\xff\x07".into(), json!({"at": {"nanos": i32::MAX}})),
        (b"\x6a\x06\x32\x04\x0a\x02\x08\x00".into(), json!({"loose": [null]})),
        (extra("t.Order", b"\x10\x01"), json!({"extra": {"@type": "x/t.Order", "delta": 1}})),
        (extra("t.Lost", b"\x10\x01"), json!({"extra": {"@type": "x/t.Lost", "value": "EAE="}})),
        (
            extra("google.protobuf.Duration", b"\x08\x03"),
            json!({"extra": {"@type": "x/google.protobuf.Duration", "value": "3s"}}),
        ),
    ]
}

#[test]
fn messages_read_as_canonical_json() {
    let order = message_type("t.Order");
    for (bytes, expected) in samples() {
        assert_eq!(order.decode(&bytes).unwrap().json().to_string(), expected.to_string());
        assert_eq!(order.fits(&bytes), Some(true));
    }
    let old = message_type("t.Old");
    let json = old.decode(b"\x08\x00\x13\x1a\x01a\x14\x50\x01").unwrap().json();
    assert_eq!(json, json!({"id": 0, "part": {"name": "a"}, "[t.urgent]": true}));
    assert_eq!(old.fits(b"\x50\x01"), Some(false));
}

#[test]
fn unknown_fields_are_kept_with_their_place() {
    let (order, bytes) = (message_type("t.Order"), b"\x32\x06\x10\x01\xa2\x01\x01a");
    let message = order.decode(bytes).unwrap();
    assert_eq!(message.json(), json!({"next": {"delta": 1}}));
    let unknown = to_value(message.unknown_fields()).unwrap();
    assert_eq!(unknown, json!([{"in": "next", "field": 20, "text": "a"}]));
    assert_eq!(order.fits(bytes), Some(false));
    let fields = Outline::new(bytes, Some(&order)).fields.unwrap();
    assert_eq!(Node::one_line(&fields, 80), r#"next { delta: 1 20: "a" }"#);
    let inner = fields[0].children.iter().map(|node| (node.span.clone(), node.is_unknown));
    assert_eq!(inner.collect::<Vec<_>>(), [(2..4, false), (4..8, true)]);
}

#[test]
fn a_misfit_names_the_field_and_falls_back_to_numbers() {
    let order = message_type("t.Order");
    for (bytes, reason) in [
        (&b"\x32\x02\x18\x01"[..], "next.price is declared as double, but was sent as a varint"),
        (b"\x0a\x01\xff", "order_id is a string, but not UTF-8"),
        (b"\x40\x02", "here is too large for bool"),
        (b"\x22\x01\x80", "bins is no whole list of sint32"),
        (b"\x10\x01\x0a\x09", "it has no whole field at byte 2"),
    ] {
        let outline = Outline::new(bytes, Some(&order));
        assert_eq!(outline.misfit.unwrap().reason, format!("does not fit t.Order: {reason}"));
        assert_eq!((outline.type_name, outline.fields.is_some()), (None, parse(bytes).is_some()));
    }
}

#[test]
fn depth_and_size_are_bounded() {
    let order = message_type("t.Order");
    let nested = |depth| (0..depth).fold(Vec::new(), |inner, _| delimited(6, &inner));
    let deepest = nested(limits::PROTOBUF_TYPED_DEPTH);
    assert!(order.decode(&deepest).unwrap().json().is_object());
    assert!(Outline::new(&deepest, Some(&order)).type_name.is_some());
    assert_eq!(order.fits(&nested(limits::PROTOBUF_TYPED_DEPTH + 1)), None);
    let boxed = (0..500).fold(Vec::new(), |inner, _| any("google.protobuf.Any", &inner));
    assert_eq!(order.fits(&delimited(10, &boxed)), None);
    assert_eq!(order.fits(&delimited(4, &vec![0; limits::PROTOBUF_FIELDS + 1])), None);
}

#[test]
fn a_message_reads_the_same_once_another_library_has_rewritten_it() {
    let (order, samples) = (message_type("t.Order"), samples());
    let descriptor = order.decode(&[]).unwrap().descriptor;
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..3000 {
        let mut bytes: Vec<u8> =
            (0..3).flat_map(|_| random.choice(&samples).unwrap().0.clone()).collect();
        let at = random.usize(..bytes.len());
        bytes[at] ^= 1 << random.u8(..8);
        // An `Any` that is sent in two parts is opened part by part, and may stay bytes.
        if parse(&bytes).is_some_and(|fields| fields.filter(|it| it.number == 10).count() > 1) {
            continue;
        }
        if let (Ok(ours), Ok(theirs)) =
            (order.decode(&bytes), DynamicMessage::decode(descriptor.clone(), &*bytes))
        {
            assert_eq!(ours.json(), order.decode(&theirs.encode_to_vec()).unwrap().json());
            accepted += 1;
        }
    }
    assert!(accepted > 1000, "{accepted}");
}

#[test]
fn numbers_without_a_schema_have_their_other_readings() {
    let bytes =
        hex::decode("08fdffffffffffffffff01113d0ad7a370fd33401dcdcccc3d2507000000").unwrap();
    let expected = json!([
        {"field": 1, "varint": "18446744073709551613", "zigzag": "-9223372036854775807", "signed": "-3"},
        {"field": 2, "fixed64": "4626319902466574909", "float": 19.99},
        {"field": 3, "fixed32": 1036831949, "float": 0.1},
        {"field": 4, "fixed32": 7},
    ]);
    assert_eq!(to_value(parse(&bytes).unwrap()).unwrap(), expected);
    let remarks = Outline::new(&bytes, None).fields.unwrap().into_iter().map(|node| node.remark);
    assert_eq!(remarks.collect::<Vec<_>>(), ["or signed -3", "or float 19.99", "or float 0.1", ""]);
}

#[test]
fn strings_stay_text_and_cannot_drive_a_terminal() {
    let show = |bytes: &[u8]| Node::lines(&Outline::new(bytes, None).fields.unwrap());
    assert_eq!(show(b"\x0a\x03hi\""), "1: \"hi\\\"\"\n");
    assert_eq!(show(b"\x0a\x0c\x0a\x0aabcdefghij"), "1 {\n  1: \"abcdefghij\"\n}\n");
    assert_eq!(show(b"\x0a\x04\x1b[2J\x0a\x02\xc2\x9b"), "1: \"\\x1b[2J\"\n1: \"\\u{9b}\"\n");
}

#[test]
fn error_details_need_no_schema_and_take_the_users_types() {
    let details = [any("google.rpc.RetryInfo", b"\x0a\x02\x08\x02"), any("t.Order", b"\x10\x01")];
    let bytes = [&b"\x08\x0e"[..], &details.map(|it| delimited(3, &it)).concat()].concat();
    let status = Schema::default().metadata_type(b"grpc-status-details-bin").unwrap();
    assert_eq!(status.decode(&bytes).unwrap().json()["details"][0]["retryDelay"], "2s");
    let status = message_type("google.rpc.Status");
    assert_eq!(
        Node::one_line(&Outline::new(&bytes, Some(&status)).fields.unwrap(), 200),
        r#"code: 14 details[google.rpc.RetryInfo] { retry_delay: "2s" } details[t.Order] { delta: 1 }"#
    );
}
