//! The frames of a control stream (§6.2.1).

use foldhash::HashSet;

use super::frame::{Frame, Payload, Setting};
use super::listener::Place;
use super::names::{FrameType, SettingId};
use super::output::Output;
use super::peer::{Peer, Settings};
use crate::finding::{Code, Finding};
use crate::flow::{PerDirection, Scope};
use crate::http::Event;

impl Frame<'_> {
    /// The faults that a frame has on any stream.
    pub(super) fn check_form(&self, out: &mut Output<'_, '_>) {
        let kind = self.header.kind;
        if self.payload == Payload::Malformed {
            let text =
                format!("a {kind} frame of {} bytes does not fit its fields", self.header.length);
            out.fault(self.place(), Code::Http3Frame, "", text);
        } else if kind.is_http2_only() {
            let text = format!("frame type {kind} belongs to HTTP/2");
            out.fault(self.place(), Code::Http3Frame, "RFC 9114 §7.2.8", text);
        }
    }
}

/// `is_first` is whether the frame opens the stream.
pub(super) fn frame(
    frame: &Frame<'_>,
    is_first: bool,
    peers: &mut PerDirection<Peer>,
    out: &mut Output<'_, '_>,
) {
    let (place, kind, is_client) =
        (frame.place(), frame.header.kind, frame.direction == out.client);
    let (sender, receiver) = peers.split(frame.direction);
    frame.check_form(out);
    if is_first != (kind == FrameType::SETTINGS) {
        let text = match is_first {
            true => format!("the control stream starts with {kind}, not with SETTINGS"),
            false => "SETTINGS is not the control stream's first frame".to_owned(),
        };
        out.fault(place, Code::Http3Settings, "RFC 9114 §6.2.1", text);
    }
    if matches!(kind, FrameType::DATA | FrameType::HEADERS | FrameType::PUSH_PROMISE) {
        out.fault(
            place,
            Code::Http3Frame,
            "RFC 9114 §7",
            format!("{kind} is on the control stream"),
        );
    }
    match frame.payload {
        Payload::Settings(entries) if sender.settings.is_none() => {
            let (settings, max_capacity) = settings(entries, place, out);
            sender.settings = Some(settings);
            receiver.qpack.allow(max_capacity);
        }
        Payload::Goaway { id } => {
            if !is_client && !id.is_multiple_of(4) {
                let text = format!("GOAWAY names stream {id}, which is no request stream");
                out.fault(place, Code::StreamId, "RFC 9114 §7.2.6", text);
            }
            if let Some(earlier) = sender.goaway.replace(id).filter(|&earlier| id > earlier) {
                let text = format!("GOAWAY raises its id from {earlier} to {id}");
                out.fault(place, Code::StreamId, "RFC 9114 §5.2", text);
            }
        }
        Payload::MaxPushId { .. } if !is_client => {
            out.fault(place, Code::Http3Frame, "RFC 9114 §7.2.7", "a server sends MAX_PUSH_ID");
        }
        Payload::MaxPushId { push_id } => match sender.max_push_id {
            Some(earlier) if push_id < earlier => {
                let text = format!("MAX_PUSH_ID falls from {earlier} to {push_id}");
                out.fault(place, Code::Push, "RFC 9114 §7.2.7", text);
            }
            _ => sender.max_push_id = Some(push_id),
        },
        Payload::CancelPush { push_id } => check_push_id(push_id, place, peers, out),
        _ => {}
    }
}

/// Also returns the table capacity that they allow.
fn settings(entries: &[u8], place: Place, out: &mut Output<'_, '_>) -> (Settings, u64) {
    let (mut settings, mut max_capacity) = (Settings::default(), 0);
    let (mut seen, mut fault) = (HashSet::default(), None);
    for Setting { id, value } in Setting::list(entries) {
        match id {
            _ if !seen.insert(id.0) => {
                _ = fault.get_or_insert_with(|| format!("{id} is set twice"))
            }
            _ if id.is_http2_only() => {
                fault.get_or_insert_with(|| format!("setting {id} belongs to HTTP/2"));
            }
            SettingId::QPACK_MAX_TABLE_CAPACITY => max_capacity = value,
            SettingId::QPACK_BLOCKED_STREAMS => settings.blocked_streams = value,
            SettingId::ENABLE_CONNECT_PROTOCOL => settings.enables_connect_protocol = value == 1,
            _ => {}
        }
    }
    if let Some(text) = fault {
        out.fault(place, Code::Http3Settings, "", text);
    }
    (settings, max_capacity)
}

/// §4.6.
pub(super) fn check_push_id(
    push_id: u64,
    place: Place,
    peers: &mut PerDirection<Peer>,
    out: &mut Output<'_, '_>,
) {
    let client = &mut peers[out.client];
    let is_heard = client.settings.is_some() && !client.may_lack_bytes;
    if is_heard && client.max_push_id.is_none_or(|max| push_id > max) {
        let text = format!("push {push_id} is beyond what the client's MAX_PUSH_ID allows");
        let finding = Finding::new(Code::Push, place.stamp, text).under("RFC 9114 §4.6");
        let finding = finding.sent(place.direction, Scope::Stream(place.stream));
        if place.direction == out.client {
            out.event(Event::Finding(finding));
        } else {
            client.disputed.get_or_insert(finding);
        }
    }
}
