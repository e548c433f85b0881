//! Descriptors that a server reflects, and messages read by them.

use std::net::{Ipv4Addr, SocketAddr};

use prost_reflect::prost::Message;
use prost_reflect::prost::encoding::bytes::encode;

use crate::flow::Role;
use crate::protobuf::{Node, Outline, Schemas};
use crate::text;

const TYPES: &str = "
package t;
import 'google/protobuf/any.proto';
import 'google/protobuf/struct.proto';
service S { rpc M(A) returns (stream google.protobuf.Any); }
enum E { X = 0; }
message A {
  optional A a = 1; repeated sint64 b = 2; map<string, E> c = 3; optional google.protobuf.Any d = 4;
  oneof o { float e = 5; google.protobuf.Value f = 6; }
  optional group G = 7 { required string s = 1; }
  extensions 8 to 9;
}
extend A { optional bytes x = 8; }";

fn delimited(number: u32, content: Vec<u8>) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(number, &content, &mut bytes);
    bytes
}

/// A message after its length in one byte, then a file descriptor.
pub fn messages(input: &[u8]) {
    let Some((&len, rest)) = input.split_first() else { return };
    let Some((bytes, file)) = rest.split_at_checked(len.into()) else { return };
    let (schemas, server) = (Schemas::default(), SocketAddr::from((Ipv4Addr::LOCALHOST, 1)));
    schemas.learn(server, &delimited(4, delimited(1, file.to_vec())));
    let methods = schemas.of(server).methods();
    let types = methods.iter().flat_map(|it| [Role::Client, Role::Server].map(|by| it.sent_by(by)));
    for message_type in types.map(Some).chain([None]) {
        let outline = Outline::new(bytes, message_type.as_ref());
        check(&outline.fields.unwrap_or_default(), bytes.len());
        if let Some(Ok(message)) = message_type.as_ref().map(|it| it.decode(bytes)) {
            serde_json::to_vec(&(message.json(), message.unknown_fields())).unwrap();
        }
    }
}

fn check(nodes: &[Node], end: usize) {
    for node in nodes {
        assert!(node.span.start <= node.span.end && node.span.end <= end);
        assert!(
            ![&node.name, &node.value, &node.remark].iter().any(|it| it.contains(text::is_unsafe))
        );
        check(&node.children, node.span.end);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut file =
        protox::file::File::from_source("t.proto", TYPES).unwrap().file_descriptor_proto().clone();
    file.source_code_info = None;
    let messages: [&[u8]; 3] = [
        b"\x0a\x04\x12\x02\x01\x02\x1a\x05\x0a\x01k\x10\x00\x2d\0\0\x80\x3f\x3b\x0a\x01s\x3c\x42\x00",
        b"\x22\x0b\x0a\x05x/t.A\x12\x02\x10\x01\x32\x06\x32\x04\x0a\x02\x08\x00\x78\x01",
        b"\x0a\x19/google.protobuf.Duration\x12\x04\x08\x01\x10\x01",
    ];
    messages.map(|bytes| [&[bytes.len() as u8], bytes, &file.encode_to_vec()].concat()).into()
}
