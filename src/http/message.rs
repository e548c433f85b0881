//! A request or a response, apart from its fields.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{ContentGap, Part};
use crate::flow::{Chunk, Stamp};
use crate::limits;
use crate::time::Timestamp;

/// A message that ends in a gap no longer than this is timed by the packet behind the gap.
const BRIEF_GAP: Duration = Duration::from_millis(10);

/// The packet that brought a body's content up to `end`.
#[derive(Clone, Copy, Debug)]
struct Arrival {
    end: usize,
    stamp: Stamp,
}

/// What one peer sent on a stream.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Message {
    /// The packet that completed the request's or the final response's head.
    pub head: Option<Stamp>,
    /// The packet that ended the message.
    pub end: Option<Stamp>,
    /// Field sections as they were sent.
    pub header_bytes: u64,
    /// Content as it was sent, whether captured or not.
    pub data_bytes: u64,
    /// Content that was captured, up to the first gap that is certain.
    captured: u64,
    /// The start of that, if bodies are kept. Read it through [`Message::body`].
    #[serde(skip)]
    content: Vec<u8>,
    #[serde(skip)]
    arrivals: Vec<Arrival>,
    /// How much content came before the first gap that may have fallen on this message.
    gap_at: Option<u64>,
    /// Some content is missing for certain.
    is_holed: bool,
    /// It has content that was sent before an upgrade to HTTP/2, and has not been told of.
    pub(super) has_unread_content: bool,
    /// A gap since the sender was last heard on the stream may have hidden its end or a reset.
    pub(super) may_lack_end: bool,
    pub(super) declared_length: Option<u64>,
    /// The capture has only the start of one of its field sections.
    pub(super) has_cut_section: bool,
    /// When the latest of it was captured.
    latest: Timestamp,
    /// What was sent of it last is missing for certain.
    pub(super) is_in_gap: bool,
    /// It ended in a gap that leaves the time of that open.
    pub(super) is_end_untimed: bool,
}

impl Message {
    pub fn has_content(&self) -> bool {
        self.data_bytes > 0 || self.has_unread_content
    }

    /// Whether a part of it may be missing from the capture.
    pub fn has_gap(&self) -> bool {
        self.gap_at.is_some()
            || (self.head.is_none() && (self.data_bytes > 0 || self.end.is_some()))
    }

    /// The length of the content up to the first gap, whether or not it is kept.
    pub fn gapless_bytes(&self) -> u64 {
        self.gap_at.unwrap_or(self.captured)
    }

    /// The content that was kept, up to the first gap.
    pub fn body(&self) -> &[u8] {
        &self.content[..self.gapless_bytes().min(self.content.len() as u64) as usize]
    }

    /// Whether [`Message::body`] ends at a limit, before the captured content does.
    pub fn is_body_cut(&self) -> bool {
        (self.content.len() as u64) < self.gapless_bytes()
    }

    /// Whether [`Message::body`] is all that the sender meant to send.
    pub fn is_whole(&self) -> bool {
        self.end.is_some() && !self.has_gap() && !self.is_body_cut() && !self.has_unread_content
    }

    /// Whether the capture has all the content that its head declared, ended or not.
    pub(super) fn has_declared_content(&self) -> bool {
        self.declared_length == Some(self.captured)
    }

    /// Why the body is not whole.
    pub fn shortfall(&self) -> Option<String> {
        let is_only_cut = self.is_body_cut() && !self.has_gap() && !self.has_unread_content;
        let cut = || format!("cut at the body limit of {} bytes", self.content.len());
        is_only_cut.then(cut).or_else(|| self.content_shortfall())
    }

    /// Why the content, up to its first gap, is not all that the sender meant to send.
    pub fn content_shortfall(&self) -> Option<String> {
        Some(match self.end {
            _ if self.has_unread_content => {
                "it was sent before the upgrade, and is not read".to_owned()
            }
            _ if self.head.is_none() && self.has_gap() => {
                "its start is not in the capture".to_owned()
            }
            _ if self.has_gap() => "a gap in the capture cuts it short".to_owned(),
            None => "its end was not seen".to_owned(),
            Some(_) => return None,
        })
    }

    /// Whether content that comes now continues the body, as far as is known yet.
    pub fn takes_content(&self) -> bool {
        !self.is_holed && self.end.is_none()
    }

    /// Whether no content has been turned away by the body limit yet.
    pub fn has_room(&self) -> bool {
        self.captured <= limits::BODY_BYTES as u64
    }

    /// Appends to the body, up to its limit. Returns how many bytes were kept.
    pub fn keep(&mut self, bytes: &[u8]) -> usize {
        let kept = &bytes[..bytes.len().min(limits::BODY_BYTES - self.content.len())];
        self.content.extend_from_slice(kept);
        kept.len()
    }

    /// The same, with the packet that brought them. Returns the memory that this takes.
    pub fn keep_chunk(&mut self, chunk: Chunk<'_>) -> usize {
        let kept = self.keep(chunk.bytes);
        self.arrivals.push(Arrival { end: self.content.len(), stamp: chunk.stamp });
        kept + size_of::<Arrival>()
    }

    /// [`Message::body`] as it arrived, if it was kept by chunks. Offsets count within the body.
    pub fn chunks(&self) -> impl Iterator<Item = Chunk<'_>> {
        let mut start = 0;
        self.arrivals.iter().map_while(move |&Arrival { end, stamp }| {
            let offset = std::mem::replace(&mut start, end);
            Some(Chunk { bytes: self.body().get(offset..end)?, offset: offset as u64, stamp })
        })
    }

    pub(super) fn begin(&mut self, head: Stamp, declared_length: Option<u64>) {
        // Nothing of a message comes before its head, so no earlier gap fell on it.
        (self.head, self.gap_at, self.declared_length) = (Some(head), None, declared_length);
        (self.may_lack_end, self.latest) = (false, head.time);
    }

    /// Whether an end now would leave it with less content than its head declared.
    pub(super) fn would_end_short(&self) -> bool {
        self.end.is_none() && !self.has_gap() && self.declared_length > Some(self.data_bytes)
    }

    pub(super) fn may_lack_from_here(&mut self) {
        self.gap_at.get_or_insert(self.captured);
    }

    pub(super) fn add(&mut self, part: Part<'_>) {
        match part {
            Part::Gap(ContentGap::Possible | ContentGap::Certain(None)) => self.may_lack_end = true,
            Part::Data(_) | Part::End(_) => self.may_lack_end = false,
            _ => {}
        }
        match part {
            Part::Data(chunk) => (self.latest, self.is_in_gap) = (chunk.stamp.time, false),
            Part::Gap(ContentGap::Certain(_)) => self.is_in_gap = true,
            Part::Sent { bytes: 0, .. } => self.is_in_gap = false,
            _ => {}
        }
        match part {
            _ if self.end.is_some() => {}
            Part::Data(_) if self.is_holed => {}
            Part::Data(chunk) => {
                // Without a head the body is read from its first captured byte, gap or no gap.
                if self.head.is_none() && self.captured == 0 {
                    self.gap_at = None;
                }
                self.captured += chunk.bytes.len() as u64;
            }
            Part::Gap(gap) => {
                self.may_lack_from_here();
                self.is_holed |= gap != ContentGap::Possible;
            }
            Part::Sent { bytes, .. } => {
                self.data_bytes = self.data_bytes.saturating_add(bytes);
                self.has_unread_content &= self.end.is_some();
            }
            Part::End(stamp) => {
                self.end = Some(stamp);
                self.is_end_untimed = self.is_in_gap && stamp.time.since(self.latest) > BRIEF_GAP;
                // All the content is accounted for, so the gaps fell on other streams.
                if self.declared_length == Some(self.data_bytes) && !self.is_holed {
                    self.gap_at = None;
                }
            }
        }
    }
}
