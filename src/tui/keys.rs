//! Keys to actions. The help is drawn from the same table.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::link::ViewId;
use super::lists::Column;

/// Towards the start or towards the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Back,
    Forth,
}

impl Way {
    /// `by` places from `at`, within `0..len`.
    pub fn step(self, at: usize, by: usize, len: usize) -> usize {
        let to = if self == Self::Back { at.saturating_sub(by) } else { at.saturating_add(by) };
        to.min(len.saturating_sub(1))
    }

    /// One place from `at`, around the ends of `0..len`.
    pub fn cycle(self, at: usize, len: usize) -> usize {
        (if self == Self::Back { at + len.max(1) - 1 } else { at + 1 }) % len.max(1)
    }
}

/// How far a move goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stride {
    Row,
    HalfPage,
    Page,
    All,
}

/// What a key or a click asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Show(ViewId),
    Move(Way, Stride),
    Sideways(Way),
    Focus(Way),
    Tab(Way),
    /// To the neighbouring stream, packet or block, from any pane.
    Step(Way),
    Failure(Way),
    Follow,
    Return,
    Fold,
    Zoom,
    /// The waterfall shows less time, or more.
    Magnify(Way),
    Sort,
    /// By a click on the column's name; a second one reverses the order.
    SortBy(Column),
    Reverse,
    Direction,
    GoToPacket,
    EditFilter,
    FilterBySelection,
    Read,
    Copy,
    CopyCurl,
    Export,
    SaveBody,
    NameEntry,
    SaveNames,
    Help,
    Cancel,
    Refresh,
    Suspend,
    /// Closes a window; with none open, quits.
    Close,
    Quit,
}

/// A key by its name, and its action.
pub struct Key {
    pub name: &'static str,
    pub action: Action,
}

/// Keys that share a line of the help.
pub struct Binding {
    pub keys: &'static [Key],
    pub help: &'static str,
}

impl Binding {
    pub fn label(&self) -> String {
        self.keys.iter().map(|key| key.name).collect::<Vec<_>>().join(" ")
    }
}

/// Bindings under one heading of the help.
pub struct Section {
    pub title: &'static str,
    pub bindings: &'static [Binding],
}

macro_rules! sections {
    ($($title:literal { $($help:literal: $($name:literal => $action:expr),+;)* })*) => {
        &[$(Section {
            title: $title,
            bindings: &[$(Binding {
                keys: &[$(Key { name: $name, action: $action }),+],
                help: $help,
            }),*],
        }),*]
    };
}

pub const SECTIONS: &[Section] = {
    use Action::*;
    use Stride::*;
    use Way::*;
    sections! {
        "Move" {
            "switch view; the selection follows":
                "1" => Show(ViewId::Streams), "2" => Show(ViewId::Packets),
                "3" => Show(ViewId::Table), "4" => Show(ViewId::Connections),
                "5" => Show(ViewId::Findings), "6" => Show(ViewId::Stats),
                "7" => Show(ViewId::Sequence);
            "up, down": "↑" => Move(Back, Row), "↓" => Move(Forth, Row),
                "k" => Move(Back, Row), "j" => Move(Forth, Row);
            "left, right: tab, fold, byte or block": "←" => Sideways(Back),
                "→" => Sideways(Forth), "h" => Sideways(Back), "l" => Sideways(Forth);
            "a page up, down": "PgUp" => Move(Back, Page), "PgDn" => Move(Forth, Page),
                "Ctrl-B" => Move(Back, Page), "Ctrl-F" => Move(Forth, Page);
            "half a page up, down":
                "Ctrl-U" => Move(Back, HalfPage), "Ctrl-D" => Move(Forth, HalfPage);
            "first, last row; the last follows a pipe": "gg" => Move(Back, All),
                "G" => Move(Forth, All), "Home" => Move(Back, All), "End" => Move(Forth, All);
            "next, previous pane": "Tab" => Focus(Forth), "Shift-Tab" => Focus(Back);
            "previous, next stream, packet or block": "[" => Step(Back), "]" => Step(Forth);
            "next, previous tab": "t" => Tab(Forth), "T" => Tab(Back);
            "go to a packet by its number": ":" => GoToPacket, "Ctrl-G" => GoToPacket;
            "zoom the pane": "z" => Zoom, "\\" => Zoom;
        }
        "Follow the evidence" {
            "a field's origin, an entry's uses, a packet": "Enter" => Follow;
            "go back": "Backspace" => Return, "Ctrl-O" => Return;
            "read the selection in full": "v" => Read;
            "name an unknown entry; save the names": "a" => NameEntry, "A" => SaveNames;
        }
        "In one view" {
            "Streams: sort by the next column": "s" => Sort;
            "Streams: reverse the order": "S" => Reverse;
            "Streams: next, previous failure": "n" => Failure(Forth), "N" => Failure(Back);
            "Streams: zoom the waterfall in, out": "+" => Magnify(Forth), "-" => Magnify(Back);
            "fold or unfold a layer or a message": "Space" => Fold;
            "Table: the other direction": "d" => Direction;
        }
        "Filter, copy, export" {
            "edit the filter, or search for text": "/" => EditFilter;
            "filter by the selected field": "f" => FilterBySelection;
            "close a window, end the zoom, clear the filter": "Esc" => Cancel;
            "copy the selection": "y" => Copy;
            "copy the request as a curl command": "Y" => CopyCurl;
            "export the filtered streams, save a body": "e" => Export, "w" => SaveBody;
        }
        "Program" {
            "list the keys": "?" => Help, "F1" => Help;
            "draw the screen again": "Ctrl-L" => Refresh;
            "suspend": "Ctrl-Z" => Suspend;
            "quit": "q" => Close, "Ctrl-C" => Quit;
        }
    }
};

/// The key as [`SECTIONS`] spells it.
fn name(key: KeyEvent) -> Option<String> {
    let name = match key.code {
        KeyCode::Char('h') if key.modifiers == KeyModifiers::CONTROL => "Backspace",
        KeyCode::Char(c) if key.modifiers == KeyModifiers::CONTROL => {
            return Some(format!("Ctrl-{}", c.to_ascii_uppercase()));
        }
        KeyCode::Char(' ') => "Space",
        KeyCode::Char(c) => return Some(c.to_string()),
        KeyCode::F(number) => return Some(format!("F{number}")),
        KeyCode::Up => "↑",
        KeyCode::Down => "↓",
        KeyCode::Left => "←",
        KeyCode::Right => "→",
        KeyCode::PageUp => "PgUp",
        KeyCode::PageDown => "PgDn",
        KeyCode::Home => "Home",
        KeyCode::End => "End",
        KeyCode::Tab => "Tab",
        KeyCode::BackTab => "Shift-Tab",
        KeyCode::Enter => "Enter",
        KeyCode::Backspace => "Backspace",
        KeyCode::Esc => "Esc",
        _ => return None,
    };
    Some(name.to_owned())
}

/// Turns keys into actions; `gg` takes two.
#[derive(Default)]
pub struct Keymap {
    after_g: bool,
}

impl Keymap {
    pub fn action(&mut self, key: KeyEvent) -> Option<Action> {
        let name = name(key)?;
        let after_g = std::mem::take(&mut self.after_g);
        self.after_g = name == "g" && !after_g;
        let name = if name == "g" && after_g { "gg" } else { &name };
        let bindings = SECTIONS.iter().flat_map(|section| section.bindings);
        bindings.flat_map(|binding| binding.keys).find(|key| key.name == name).map(|key| key.action)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn g_acts_only_when_doubled() {
        let mut keymap = Keymap::default();
        let actions = ['g', 'j', 'g', 'g', 'g'].map(|c| keymap.action(KeyCode::Char(c).into()));
        let (down, top) =
            (Action::Move(Way::Forth, Stride::Row), Action::Move(Way::Back, Stride::All));
        assert_eq!(actions, [None, Some(down), None, Some(top), None]);
    }

    #[test]
    fn the_manual_lists_every_key() {
        let manual = std::fs::read_to_string(crate::testing::in_repo("docs/keys.md")).unwrap();
        for binding in SECTIONS.iter().flat_map(|section| section.bindings) {
            for key in binding.keys {
                assert!(manual.contains(&format!("`{}`", key.name)), "{}", key.name);
            }
        }
    }
}
