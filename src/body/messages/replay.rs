//! The messages of a body that its exchange has kept.

use super::model::{Item, Message, Wants};
use super::reader::Reader;
use crate::flow::Role;
use crate::http::{Exchange, Part};
use crate::limits;

/// Up to the first gap, and within the limits of one body. Returns too whether those cut the list.
pub fn kept(exchange: &Exchange, sender: Role) -> (Vec<Message>, bool) {
    let mut reader = Reader::new(Wants::MESSAGES);
    exchange.sections.iter().for_each(|section| reader.section(exchange.owner(section), section));
    let (mut messages, mut bytes, mut is_cut) = (Vec::new(), 0, false);
    let mut take = |item: Item<'_>| {
        let Item::Message(message) = item else { return };
        bytes += message.bytes.len();
        is_cut |= messages.len() == limits::BODY_PIECES || bytes > limits::INFLATED_BODY_BYTES;
        messages.extend((!is_cut).then_some(message));
    };
    let sent = exchange.message(sender);
    for chunk in sent.chunks() {
        reader.part(sender, Part::Data(chunk), &mut take);
        let boundary = Part::Sent { bytes: chunk.bytes.len() as u64, stamp: chunk.stamp };
        reader.part(sender, boundary, &mut take);
    }
    if let Some(end) = sent.end.filter(|_| sent.is_whole()) {
        reader.part(sender, Part::End(end), &mut take);
    }
    reader.finish(&mut take);
    (messages, is_cut)
}
