//! What a gap hides: content that can be counted, the start of a message, or how one goes on.

use super::{Connection, Place};
use crate::flow::{Chunk, Direction, Gap, GapCause, GapSize, Role, Scope};
use crate::http::{ContentGap, Cut, GapExtent, Loss};
use crate::http1::output::Context;
use crate::http1::parser::{Counted, Parser};
use crate::http1::reader::Side;
use crate::http1::resync::{Occasion, Origin, Resync};

impl Connection {
    pub fn gap(&mut self, direction: Direction, gap: Gap, cx: &mut Context<'_>) {
        self.confirm_turn(direction, false, cx);
        self.judge(direction, Occasion::Break, cx);
        self.reader.exchanges.now = gap.stamp;
        self.reader.exchanges.hear(direction, true);
        self.ways[direction].follows_gap = true;
        // Without a refusal, what is lost after an `Expect` is most likely its content.
        let is_client = direction == self.reader.client();
        let side = &mut self.reader.sides[direction];
        if is_client && !side.is_refused && std::mem::take(&mut side.is_in_doubt) {
            side.infer_place();
        }
        self.doubt_guessed_content(direction);
        let (lost, is_exact) = (gap.size.bytes(), matches!(gap.size, GapSize::Exact(_)));
        let side = &mut self.reader.sides[direction];
        let counted = match self.ways[direction].place {
            Place::Known if !side.is_in_doubt => side.parser.lose(lost),
            Place::Elsewhere => Counted::Start,
            _ => Counted::Unknown,
        };
        let scope = side.stream.map_or(Scope::Connection, Scope::Stream);
        let extent = match counted {
            Counted::Content(_) => GapExtent::Within { unit: "a body", scope },
            _ => GapExtent::Unbounded,
        };
        let loss = Loss { direction, gap, extent, entries_forgotten: None };
        self.reader.exchanges.output.loss(loss, cx);
        match counted {
            Counted::Content(bytes) => {
                if !is_exact {
                    // The TLS records that were lost may have held padding.
                    self.reader.sides[direction].infer_place();
                }
                let content = ContentGap::Certain(bytes.filter(|_| is_exact));
                self.reader.lack(direction, content, bytes.unwrap_or(0), cx);
                let nothing = Chunk { bytes: &[], offset: 0, stamp: gap.stamp };
                self.reader.read(direction, nothing, false, cx);
            }
            Counted::PastEnd { content } if is_exact => {
                self.reader.lack(direction, ContentGap::Certain(Some(content)), content, cx);
                self.reader.leave(direction, Some(gap.stamp), cx);
                self.hide_start(direction, lost.map(|lost| lost - content), cx);
            }
            Counted::Start if gap.cause == GapCause::LateStart => {
                self.lose_place(direction, Origin::LateStart, false, cx);
            }
            // In TLS 1.3, what is lost in front of the first bytes may be only a session ticket.
            Counted::Start if is_exact || (lost.is_some() && self.ways[direction].has_spoken) => {
                self.hide_start(direction, lost, cx);
            }
            _ => self.hide_rest(direction, cx),
        }
    }

    /// A message begins in the gap, whose last `bytes` are of it and of any later ones.
    fn hide_start(&mut self, direction: Direction, bytes: Option<u64>, cx: &mut Context<'_>) {
        self.ways[direction].hidden += 1;
        if self.sender(direction) == Some(Role::Client) {
            self.reader.exchanges.note_unread_request();
        }
        self.reader.unanswered += match self.sender(direction) {
            Some(Role::Client) => 1,
            Some(Role::Server) => -1,
            None => 0,
        };
        self.lose_place(direction, Origin::Break { head_gap: bytes }, false, cx);
    }

    /// The gap hides how the message that is under way goes on.
    pub(super) fn hide_rest(&mut self, direction: Direction, cx: &mut Context<'_>) {
        let is_searching = self.is_searching(direction);
        let Side { parser, is_in_doubt, .. } = &mut self.reader.sides[direction];
        // After the answer to a HEAD, the chunks that are found would be another response's.
        let keeps_message = (parser.is_chunked() && !*is_in_doubt) || is_searching;
        let is_in_content = parser.content_due().is_some() && !*is_in_doubt;
        if let Some(unfinished) = parser.abandon() {
            self.reader.cut(direction, &unfinished, Cut::Gap, cx);
        }
        let is_certain = keeps_message || is_in_content;
        let content = if is_certain { ContentGap::Certain(None) } else { ContentGap::Possible };
        self.reader.lack(direction, content, 0, cx);
        if is_searching || !self.reader.stay_switched(direction) {
            self.lose_place(direction, Origin::Break { head_gap: None }, keeps_message, cx);
        }
    }

    /// Content that begins like a head is not counted on past a gap or its sender's turn: if it was
    /// none, its length leads into another body. Returns whether the direction is in such content.
    pub(super) fn doubt_guessed_content(&mut self, direction: Direction) -> bool {
        let side = &mut self.reader.sides[direction];
        let is_guessed =
            std::mem::take(&mut side.is_content_guessed) && side.parser.content_due().is_some();
        side.is_in_doubt |= is_guessed;
        is_guessed
    }

    /// With `keeps_message`, the message stays open in case its chunks are found again.
    pub(super) fn lose_place(
        &mut self,
        direction: Direction,
        origin: Origin,
        keeps_message: bool,
        cx: &mut Context<'_>,
    ) {
        self.reader.sides[direction].parser = Parser::default();
        if !keeps_message {
            self.reader.leave(direction, None, cx);
        }
        let sender = self.sender(direction);
        self.reader.awaits_content &= sender != Some(Role::Server);
        self.reader.exchanges.lose_count(sender, origin == Origin::LateStart, cx);
        match self.ways[direction].place {
            Place::Lost(_) => self.search_afresh(direction, origin, cx),
            _ => self.ways[direction].place = Place::Lost(Box::new(Resync::new(origin))),
        }
    }
}
