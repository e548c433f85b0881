//! What a step of a QPACK table has beyond one of HPACK's, in words.

use crate::present::section_title;
use crate::store::{QpackStep, StoredBlock};

pub fn title(block: &StoredBlock) -> &'static str {
    if block.is_instructions() { "Encoder instructions" } else { section_title(block.section.kind) }
}

/// Sentences on the sections that wait or have waited, each followed by a space.
pub fn waits(step: &QpackStep) -> String {
    let mut text = String::new();
    text.extend(
        step.unblocked_by
            .map(|packet| format!("It waited for the insertions in packet {packet}. ")),
    );
    if !step.blocked.is_empty() {
        let mut streams: Vec<_> = step.blocked.iter().map(u64::to_string).collect();
        let more = step.blocked_count - streams.len();
        streams.extend((more > 0).then(|| format!("{more} more")));
        let noun = if step.blocked_count == 1 { "stream" } else { "streams" };
        text += &format!("Blocked until now: {noun} {}. ", streams.join(", "));
    }
    text
}
