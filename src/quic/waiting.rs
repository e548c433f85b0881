//! Datagrams that wait for their line in a key log that is still being written.

use std::collections::VecDeque;

use super::connection::Connection;
use super::output::Sink;
use super::search::Workspace;
use super::unprotect::{Arrival, Mode};
use crate::limits;

/// One connection's datagrams, in the order that they came.
#[derive(Default)]
pub(super) struct Waiting {
    /// The bytes of each arrival are beside it.
    queue: VecDeque<(Arrival<'static>, Box<[u8]>)>,
    pub bytes: usize,
    /// Nothing waits again after that.
    pub has_overflowed: bool,
}

impl Waiting {
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub fn push(&mut self, arrival: Arrival<'_>) {
        self.bytes += size_of::<Arrival<'_>>() + arrival.bytes.len();
        self.has_overflowed |= self.bytes > limits::TLS_WAITING_BYTES;
        self.queue.push_back((Arrival { bytes: &[], ..arrival }, arrival.bytes.into()));
    }

    /// Reads the datagrams up to the first packet that has to wait on.
    pub fn retry(
        &mut self,
        connection: &mut Connection,
        mode: Mode,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) {
        while let Some((arrival, bytes)) = self.queue.pop_front() {
            self.bytes -= size_of::<Arrival<'_>>() + bytes.len();
            if let Some(rest) =
                connection.receive(Arrival { bytes: &bytes, ..arrival }, mode, work, sink)
            {
                self.push(rest);
                return self.queue.rotate_right(1);
            }
        }
    }
}
