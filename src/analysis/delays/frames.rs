//! What HTTP/2's frames say of credit, of the limit on streams and of the round trip.

use super::Timing;
use crate::flow::Direction;
use crate::http2::Frame;
use crate::http2::frame::{ACK, FrameType, Payload, Setting, SettingId};

impl Timing {
    pub fn frame(&mut self, client: Direction, frame: &Frame<'_>) {
        let (header, stamp) = (&frame.header, frame.last);
        let (own, held_back) = self.flows.split(frame.direction);
        let account = || u64::from(header.stream);
        if header.kind == FrameType::WINDOW_UPDATE {
            held_back.latest_grant = Some(stamp.time);
        }
        match frame.payload {
            _ if header.kind == FrameType::SETTINGS && header.has(ACK) => {
                let waited = own.asked.map(|asked| stamp.time.since(asked));
                own.turnaround = own.turnaround.or(waited);
            }
            Payload::Settings(entries) => {
                if held_back.asked.is_none() && frame.direction != client {
                    self.evidence.handshake.iter_mut().for_each(|span| {
                        span.to = if self.has_opened { span.to } else { stamp };
                    });
                }
                held_back.asked.get_or_insert(stamp.time);
                for Setting { id, value } in Setting::list(entries) {
                    if id == SettingId::INITIAL_WINDOW_SIZE {
                        let before = std::mem::replace(&mut held_back.initial.size, value.into());
                        held_back.initial.changed = Some((before, stamp));
                    } else if id == SettingId::MAX_CONCURRENT_STREAMS && frame.direction != client {
                        self.slots.limit = Some(value.into());
                    }
                }
            }
            Payload::WindowUpdate(increment) if header.stream == 0 => {
                held_back.connection.grant(increment.into(), stamp);
            }
            Payload::WindowUpdate(increment) => {
                self.with(account(), |account, _| {
                    let message = &mut account.messages[frame.direction.opposite()];
                    message.credit.grant(increment.into(), stamp);
                });
            }
            Payload::Data(data) if header.length > data.len => {
                let padding = u64::from(header.length - data.len);
                own.connection.pad(padding);
                self.with(account(), |account, _| {
                    account.messages[frame.direction].credit.pad(padding);
                });
            }
            _ => {}
        }
    }
}
