//! The header lists of a capture.

use std::io;

use super::{Channel, Comparison};
use crate::analysis::{ConnectionInfo, Ends, Needs, Report};
use crate::capture::Capture;
use crate::engine::{self, Options, Tally};
use crate::flow::{Direction, Role};
use crate::hpack::Context;
use crate::http::FieldSection;
use crate::tcp::ConnectionId;

#[derive(Clone)]
struct Lists;

enum Step {
    Block(Channel, Context, Box<FieldSection>),
    End(ConnectionId),
}

impl Report for Lists {
    type Item = Step;

    fn needs(&self) -> Needs {
        Needs::default()
    }

    fn section(&mut self, ends: &Ends, block: &FieldSection, _: &[u8], out: &mut Vec<Step>) {
        if !block.is_text() {
            let direction = block.envelope.direction;
            let channel =
                Channel { connection: ends.id.0, is_reverse: direction == Direction::Reverse };
            let context = match ends.role(direction) {
                Role::Client => Context::Request,
                Role::Server => Context::Response,
            };
            out.push(Step::Block(channel, context, Box::new(block.clone())));
        }
    }

    fn connection(&mut self, info: &ConnectionInfo, out: &mut Vec<Step>) {
        out.push(Step::End(info.ends.id));
    }
}

pub fn add(capture: Capture, options: &Options, comparison: &mut Comparison) -> io::Result<Tally> {
    engine::run(capture, options, &Lists, &mut (), &mut |step| match step {
        Step::End(connection) => comparison.end_connection(connection.0),
        Step::Block(channel, context, block) => {
            let list = &block.list;
            let unknown = || list.fields.iter().filter(|field| list.header(field).is_none());
            // What the unknown fields cost is left out of the sent bytes too.
            let left_out: u64 = unknown().map(|field| field.wire.len() as u64).sum();
            comparison.leave_out(unknown().count());
            let sent_bytes = block.envelope.wire_bytes.saturating_sub(left_out);
            comparison.add(channel, context, &list.headers(), Some(sent_bytes))
        }
    })
}
