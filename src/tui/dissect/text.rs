//! The parts of HTTP/1.x messages: heads and trailers line by line, and content (RFC 9112 §2.1).

use super::{Class, Level, Tree, Window, headline, pair};
use crate::flow::StreamId;
use crate::present::{section_title, version_title};
use crate::store::{BlockKey, Location, StoredBlock, TextRecord, Unframed};
use crate::text::{counted, printable};
use crate::tui::describe::{self, FieldRef};
use crate::tui::theme;
use crate::tui::widgets::cells::{self, span};

fn block(at: Level<'_>, text: TextRecord) -> Option<(BlockKey, StoredBlock)> {
    let key = BlockKey { side: at.key, number: text.block as usize };
    Some((key, at.store.block(key)?))
}

fn gist(block: &StoredBlock) -> String {
    block.start_line().map_or_else(|| describe::block_gist(block), cells::shown)
}

/// The first `most` sections in these units, and then their content, in a few words each.
pub(super) fn unframed_names(at: Level<'_>, units: &[usize], most: usize) -> Vec<String> {
    let mut ranges =
        units.iter().map(|&unit| at.side.unit(at.level, unit)).filter(|unit| !unit.is_empty());
    let Some(first) = ranges.next() else { return Vec::new() };
    let range = first.start..ranges.next_back().unwrap_or(first).end;
    let (mut texts, mut content) = (Vec::new(), 0);
    for part in at.side.unframed_in(at.level, &range) {
        let own = part.range();
        match part {
            Unframed::Text(text) => texts.push(text),
            Unframed::Content(_) => content += own.end.min(range.end) - own.start.max(range.start),
        }
    }
    let name = |&text: &TextRecord| {
        let part = if text.range().end > range.end { "part of " } else { "" };
        Some(format!("{part}{}", gist(&block(at, text)?.1)))
    };
    let mut names: Vec<_> = texts.iter().take(most).filter_map(name).collect();
    names.extend((texts.len() > most).then(|| format!("{} more", texts.len() - most)));
    names.extend((content > 0).then(|| format!("{} of content", counted(content, "byte"))));
    names
}

impl Tree {
    /// `window` holds the section's end. If that is not all of it, `reassembled` names its bytes.
    pub(super) fn text(
        &mut self,
        at: Level<'_>,
        text: TextRecord,
        window: &Window,
        reassembled: Option<&str>,
    ) {
        let Some((key, block)) = block(at, text).filter(|_| !self.is_full()) else { return };
        let window =
            reassembled.map_or(window.clone(), |name| self.source(name, block.wire.clone()));
        let (section, stream) = (&block.section, block.section.subject());
        let title = format!("{}[{stream}]", section_title(section.kind));
        let item = headline(&title, theme::HEADING, gist(&block))
            .note(format!(
                "{} of {}.",
                counted(block.wire.len() as u64, "byte"),
                version_title(section.version)
            ))
            .term(describe::stream_term(at.key.connection, stream));
        let location = Location { stream: Some(stream), block: Some(key), ..self.location };
        self.within(location, |tree| {
            tree.branch(Class::open("text section"), item, &window, |tree| {
                tree.lines(at, key, &block, &window)
            });
        });
    }

    /// The start line with the pseudo-headers that it gives, and then the fields as they were sent.
    fn lines(&mut self, at: Level<'_>, key: BlockKey, block: &StoredBlock, window: &Window) {
        let fields = &block.section.list.fields;
        let add = |tree: &mut Self, numbers: &[usize]| {
            for &number in numbers {
                if tree.is_full() {
                    return;
                }
                let (field, wire) =
                    (FieldRef { store: at.store, key, block, number }, &fields[number].wire);
                let mut item = field.item(describe::Layout::TREE).link(None);
                item.left = vec![field.name(), span(": ", theme::QUIET), field.value()];
                let own = window.part(wire.start as usize..wire.end as usize);
                tree.within(Location { field: Some(number), ..tree.location }, |tree| {
                    tree.leaf(item, &own)
                });
            }
        };
        let mut numbers: Vec<_> = (0..fields.len()).collect();
        numbers.sort_by_key(|&number| fields[number].wire.start);
        let line = block.start_line().unwrap_or_default();
        let (in_line, rest) = numbers.split_at(
            numbers.partition_point(|&number| (fields[number].wire.start as usize) < line.len()),
        );
        if !line.is_empty() {
            let name = if block.section.kind.is_request() { "Request line" } else { "Status line" };
            let item = pair(name, cells::shown(line)).full(printable(line));
            self.branch(Class::closed("start line"), item, &window.part(0..line.len()), |tree| {
                add(tree, in_line)
            });
        }
        add(self, rest);
    }

    /// Bytes of a section that is shown where it ends.
    pub(super) fn part_of_text(&mut self, at: Level<'_>, text: TextRecord, window: &Window) {
        let Some((key, block)) = block(at, text) else { return };
        let there = at.store.block_location(key, &block);
        let mut words =
            format!("{} of {}", counted(window.range.len() as u64, "byte"), gist(&block));
        if there.packet != self.location.packet {
            words += &format!(", which ends in packet {}", block.packet());
        }
        let item = headline("Part", theme::STRONG, words);
        self.within(Location { stream: there.stream, ..self.location }, |tree| {
            tree.pointer(item, window, there)
        });
    }

    pub(super) fn content(
        &mut self,
        at: Level<'_>,
        stream: StreamId,
        offset: u64,
        window: &Window,
    ) {
        let bytes = self.bytes(window);
        let words = format!("{}: {}", counted(bytes.len() as u64, "byte"), cells::shown(bytes));
        let item = headline(&format!("Content[{stream}]"), theme::HEADING, words)
            .full(printable(bytes))
            .term(describe::stream_term(at.key.connection, stream));
        self.within(Location { stream: Some(stream), ..self.location }, |tree| {
            tree.leaf(item, window);
            tree.messages(at, offset..offset + window.range.len() as u64, window);
        });
    }
}
