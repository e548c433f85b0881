//! Styles. The background is never set, and each colour is a mid-tone that reads on black and on
//! white. Whatever a colour says, a word or a mark says too.

use ratatui::buffer::Buffer;
use ratatui::style::{Color, Modifier, Style};

use crate::finding::Severity;

const BLUE: Color = Color::Indexed(32);
const GREEN: Color = Color::Indexed(29);
const GREY: Color = Color::Indexed(244);
const ORANGE: Color = Color::Indexed(166);
const PURPLE: Color = Color::Indexed(133);
const RED: Color = Color::Indexed(197);

pub const PLAIN: Style = Style::new();
pub const STRONG: Style = PLAIN.add_modifier(Modifier::BOLD);
/// Drawn over a border, whose colour it must not take.
pub const TITLE: Style = STRONG.fg(Color::Reset);
pub const QUIET: Style = PLAIN.fg(GREY);
pub const ACCENT: Style = PLAIN.fg(BLUE);
pub const HEADING: Style = STRONG.fg(BLUE);
pub const GOOD: Style = PLAIN.fg(GREEN);
pub const WARNING: Style = PLAIN.fg(ORANGE);
pub const BAD: Style = STRONG.fg(RED);
/// Taken from the dynamic table.
pub const REUSED: Style = PLAIN.fg(PURPLE);
/// Unknown, guessed or assumed: not captured fact.
pub const UNSURE: Style = WARNING.add_modifier(Modifier::ITALIC);
pub const SELECTED: Style = PLAIN.fg(Color::Reset).add_modifier(Modifier::REVERSED);
pub const HIGHLIGHT: Style = ACCENT.add_modifier(Modifier::REVERSED);
pub const CURSOR: Style = SELECTED.add_modifier(Modifier::BOLD).add_modifier(Modifier::UNDERLINED);
/// What a window lies over.
pub const BEHIND: Style = QUIET.remove_modifier(Modifier::all());
/// What a search has found.
pub const FOUND: Modifier = Modifier::BOLD.union(Modifier::UNDERLINED);
pub const MISTAKE: Style = BAD.add_modifier(Modifier::UNDERLINED);

pub fn severity(severity: Severity) -> Style {
    match severity {
        Severity::Error => BAD,
        Severity::Warning => WARNING,
        Severity::Note => QUIET,
    }
}

/// <https://no-color.org>.
pub fn wants_colour() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub fn strip_colour(buffer: &mut Buffer) {
    for cell in &mut buffer.content {
        if std::mem::replace(&mut cell.fg, Color::Reset) == GREY {
            cell.modifier |= Modifier::DIM;
        }
    }
}
