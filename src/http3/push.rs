//! Pairs each promise with its push stream (§4.6), whichever comes first.
//!
//! A promise names a push id, and its exchange takes the id of the push stream. So a decoded
//! promise is held until that stream begins.

use std::collections::BTreeMap;

use crate::flow::StreamId;
use crate::http::FieldSection;
use crate::limits;

/// A decoded promise, and its section as it was sent.
#[derive(Debug)]
pub(super) struct Promise {
    pub section: FieldSection,
    pub wire: Vec<u8>,
}

impl Promise {
    fn memory(&self) -> usize {
        self.section.memory() + self.wire.len()
    }
}

/// The pushes of one connection, by push id.
#[derive(Debug, Default)]
pub(super) struct Pushes {
    promises: BTreeMap<u64, Promise>,
    /// The latest push streams.
    streams: BTreeMap<u64, StreamId>,
    bytes: usize,
}

impl Pushes {
    pub fn memory(&self) -> usize {
        self.bytes + self.streams.len() * 32
    }

    pub fn stream(&self, push_id: u64) -> Option<StreamId> {
        self.streams.get(&push_id).copied()
    }

    /// Returns the stream that had this push id before.
    pub fn open(&mut self, push_id: u64, stream: StreamId) -> Option<StreamId> {
        if self.streams.len() == limits::OPEN_STREAMS {
            self.streams.pop_first();
        }
        self.streams.insert(push_id, stream)
    }

    /// Gives back a promise that is a repeat, or that there is no room for.
    pub fn hold(&mut self, push_id: u64, promise: Promise) -> Option<Promise> {
        let bytes = self.bytes + promise.memory();
        if self.promises.contains_key(&push_id) || bytes > limits::HTTP3_WAITING_BYTES {
            return Some(promise);
        }
        self.bytes = bytes;
        self.promises.insert(push_id, promise)
    }

    pub fn take(&mut self, push_id: u64) -> Option<Promise> {
        self.promises.remove(&push_id).inspect(|promise| self.bytes -= promise.memory())
    }

    pub fn take_oldest(&mut self) -> Option<Promise> {
        self.take(*self.promises.first_key_value()?.0)
    }
}
