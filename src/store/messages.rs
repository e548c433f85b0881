//! Runs a stored exchange's content through the cutters that `analysis` runs it through.

use std::cell::Cell;
use std::ops::Range;

use super::exchanges::StoredExchange;
use super::side::{Chain, Side};
use super::{SideKey, Store};
use crate::body::messages::{Item, Message, Reader, Wants};
use crate::flow::{Chunk, Direction, Role, Stamp, StreamId};
use crate::http::{ContentGap, Part};
use crate::protobuf::Schema;
use crate::tcp::ConnectionId;

/// Where the reading of one exchange's content stands. It can go on a little at a time.
pub struct Replay {
    reader: Reader,
    /// The content records that are left, of the client and of the server.
    left: [std::vec::IntoIter<usize>; 2],
    is_over: bool,
}

impl Replay {
    /// Reads no further, and tells of what is under way.
    pub fn stop(mut self, emit: &mut dyn FnMut(Item<'_>)) {
        self.reader.finish(emit);
    }
}

impl Store {
    pub fn replay(&self, stored: &StoredExchange, wants: Wants) -> Replay {
        let (exchange, mut reader) = (&stored.exchange, Reader::new(wants));
        exchange
            .sections
            .iter()
            .for_each(|section| reader.section(exchange.owner(section), section));
        let connection = self.connection(stored.connection);
        let left = directions(stored).map(|direction| {
            let contents = connection.as_ref().map(|it| stored.contents(it, direction));
            contents.unwrap_or_default().into_iter()
        });
        Replay { reader, left, is_over: false }
    }

    /// Reads about `most` more bytes, in the order of the capture. Returns whether any are left.
    pub fn read_items(
        &self,
        stored: &StoredExchange,
        replay: &mut Replay,
        most: usize,
        emit: &mut dyn FnMut(Item<'_>),
    ) -> bool {
        let Some(connection) = self.connection(stored.connection).filter(|_| !replay.is_over)
        else {
            return false;
        };
        let sides = directions(stored).map(|direction| &connection.sides[direction]);
        let Replay { reader, left, is_over } = replay;
        let gap_after = |side: &Side, last| side.gaps.get(&(stored.exchange.id, last)).copied();
        let next = |left: &[std::vec::IntoIter<usize>; 2], index: usize| {
            let (side, &number) = (sides[index], left[index].as_slice().first()?);
            let mut packets =
                side.packets_of(side.content_level(number), side.contents[number].range());
            Some((packets.next(), index, number))
        };
        let mut read = 0;
        while let Some((_, index, number)) =
            [next(left, 0), next(left, 1)].into_iter().flatten().min()
        {
            if read >= most {
                return true;
            }
            left[index].next();
            let (side, mut push) =
                (sides[index], |part: Part<'_>| reader.part(SENDERS[index], part, emit));
            if side.contents[number].previous == Chain::default() {
                gap_after(side, Chain::default()).into_iter().for_each(|gap| push(Part::Gap(gap)));
            }
            read += self.push_content(side, number, side.contents[number].range(), &mut push);
            gap_after(side, Chain::to(number)).into_iter().for_each(|gap| push(Part::Gap(gap)));
        }
        for sender in SENDERS {
            let message = stored.exchange.message(sender);
            // Content that was all lost is no empty message.
            let is_lost = message.has_gap() && message.gapless_bytes() == 0;
            if let Some(end) = message.end.filter(|_| !is_lost) {
                reader.part(sender, Part::End(end), emit);
            }
        }
        reader.finish(emit);
        *is_over = true;
        false
    }

    /// The types that hold for a connection.
    pub fn schema(&self, id: ConnectionId) -> Schema {
        let server = self.connection(id).map(|it| it.ends(id).address(Role::Server));
        server.map(|server| self.schemas.of(server)).unwrap_or_default()
    }

    /// The messages that the content within `range` completes, and what it cost to find them. At
    /// most `budget` bytes in front of it are read, as if a gap came before those.
    pub fn messages_ending_in(
        &self,
        key: SideKey,
        stream: StreamId,
        packet: Option<u64>,
        range: Range<u64>,
        budget: usize,
    ) -> (Vec<Message>, usize) {
        /// Reading a record costs about as much as this many more bytes.
        const RECORD_COST: usize = 1024;
        let row = self.stream_at(key.connection, stream, packet);
        let stored = row.and_then(|row| self.exchange(self.stream(row)));
        let Some((stored, connection)) = stored.zip(self.connection(key.connection)) else {
            return Default::default();
        };
        let index = usize::from(key.direction != stored.exchange.client);
        let (side, sender) = (&connection.sides[key.direction], SENDERS[index]);
        let Replay { mut reader, left, .. } = self.replay(&stored, Wants::MESSAGES);
        let (all, place) = (left[index].as_slice(), |number: usize| side.contents[number].range());
        let numbers = &all[..all.partition_point(|&number| place(number).start < range.end)];
        let own = numbers.partition_point(|&number| place(number).end <= range.start);
        let mut cost = 0;
        let is_affordable = |&&number: &&usize| {
            cost += place(number).count() + RECORD_COST;
            cost <= budget
        };
        let first = own - numbers[..own].iter().rev().take_while(is_affordable).count();
        let (mut messages, mut held, is_own) = (Vec::new(), 0, Cell::new(false));
        let mut keep = |item: Item<'_>| match item {
            Item::Message(message) if is_own.get() && held < budget => {
                held += message.memory();
                messages.push(message);
            }
            _ => {}
        };
        let mut push = |part: Part<'_>| reader.part(sender, part, &mut keep);
        for (position, &number) in numbers.iter().enumerate().skip(first) {
            let gap = match position == first && first > 0 {
                true => Some(ContentGap::Certain(None)),
                false => side.gaps.get(&(stream, side.contents[number].previous)).copied(),
            };
            gap.into_iter().for_each(|gap| push(Part::Gap(gap)));
            // In HTTP/1.x, one record holds the content of many packets.
            let record = place(number);
            let [start, end] =
                [range.start, range.end].map(|at| at.clamp(record.start, record.end));
            self.push_content(side, number, record.start..start, &mut push);
            is_own.set(position >= own);
            self.push_content(side, number, start..end, &mut push);
            let has_gap_after = side.gaps.contains_key(&(stream, Chain::to(number)));
            if position + 1 == all.len() && end == record.end && !has_gap_after {
                stored.exchange.message(sender).end.into_iter().for_each(|it| push(Part::End(it)));
            }
        }
        (messages, cost.min(budget) + held)
    }

    /// Passes on a range of one record, cut where its packets or TLS records end. Returns its length.
    fn push_content(
        &self,
        side: &Side,
        number: usize,
        range: Range<u64>,
        push: &mut dyn FnMut(Part<'_>),
    ) -> usize {
        let level = side.content_level(number);
        let bytes = self.read(side, level, range.clone());
        let (mut rest, mut offset) = (&bytes[..], range.start);
        while !rest.is_empty()
            && let Some(unit) = side.unit_at(level, offset)
            && let Some(count) = side.unit(level, unit).end.checked_sub(offset).filter(|&n| n > 0)
        {
            let bytes;
            (bytes, rest) = rest.split_at(rest.len().min(count as usize));
            let packet = side.packet_of_unit(level, unit).unwrap_or_default();
            let stamp =
                Stamp { packet, time: self.packet(packet).map(|it| it.time).unwrap_or_default() };
            push(Part::Data(Chunk { bytes, offset, stamp }));
            offset += bytes.len() as u64;
            // In HTTP/2, a record is one frame's content.
            if rest.is_empty() || side.frames.is_empty() {
                push(Part::Sent { bytes: bytes.len() as u64, stamp });
            }
        }
        if offset < range.end {
            push(Part::Gap(ContentGap::Certain(Some(range.end - offset))));
        }
        (range.end - range.start) as usize
    }
}

const SENDERS: [Role; 2] = [Role::Client, Role::Server];

fn directions(stored: &StoredExchange) -> [Direction; 2] {
    [stored.exchange.client, stored.exchange.client.opposite()]
}
