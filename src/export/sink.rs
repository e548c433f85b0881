//! What stands before, between and after the records.

use std::io::{self, BufWriter, Write};

use super::json::{self, Object};
use super::order::Rows;
use crate::engine::{Consumer, Items, Pause};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Lines,
    /// Each record brings a comma. A worker cannot know which is first, so the sink drops that one.
    Array,
}

impl Framing {
    #[inline]
    pub fn record(self, out: &mut Vec<u8>, fill: impl FnOnce(&mut Object<'_>)) {
        if self == Self::Array {
            out.extend_from_slice(b",\n");
        }
        json::object(out, fill);
        if self == Self::Lines {
            out.push(b'\n');
        }
    }
}

pub struct Sink<'a> {
    out: BufWriter<&'a mut dyn Write>,
    drops_comma: bool,
}

impl<'a> Sink<'a> {
    pub fn new(out: &'a mut dyn Write, framing: Framing) -> Self {
        Self { out: BufWriter::with_capacity(1 << 17, out), drops_comma: framing == Framing::Array }
    }

    /// Writes what is no record.
    pub fn wrap(&mut self, text: &str) -> io::Result<()> {
        self.out.write_all(text.as_bytes())
    }
}

impl Rows for Sink<'_> {
    #[inline]
    fn row(&mut self, mut records: &[u8]) -> io::Result<()> {
        if self.drops_comma
            && let Some(rest) = records.strip_prefix(b",")
        {
            (records, self.drops_comma) = (rest, false);
        }
        self.out.write_all(records)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl Consumer<u8> for Sink<'_> {
    fn take(&mut self, bytes: Items<'_, u8>) -> io::Result<()> {
        self.row(bytes.as_slice())
    }

    fn pause(&mut self, _: Pause) -> io::Result<()> {
        self.flush()
    }
}
