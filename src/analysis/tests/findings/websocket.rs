use super::{Case, case};
use crate::finding::Code;
use crate::http2::frame::SettingId;
use crate::testing::exchange::{greeted_with, request_block, response};
use crate::testing::frames::{data, headers};
use crate::testing::traffic::SERVER;

fn frames(code: Code, says: &'static str, fault: &[u8], near_miss: &[u8]) -> Case {
    case(code, SERVER, says, |talk, variant| {
        *talk = greeted_with(&[], &[(SettingId::ENABLE_CONNECT_PROTOCOL, 1)]);
        talk.client(headers(1, 0, &request_block("CONNECT", "/", &[(":protocol", "websocket")])));
        talk.server(response(1, 0, "200", &[])).server(data(1, 0, variant.pick(fault, near_miss)));
    })
}

pub fn cases() -> Vec<Case> {
    vec![
        frames(
            Code::WebSocketClosed,
            "1002 (protocol error)",
            b"\x88\x02\x03\xea",
            b"\x88\x02\x03\xe9",
        ),
        frames(Code::MessagesSkipped, "reserved opcode", b"\x83\x00", b"\x82\x00"),
    ]
}
