//! A linked stream's rows in the Headers tab: where it came from, and what each hop changed.

use crate::analysis::hops::{ChangeKind, FieldChange, Hop, StreamRef};
use crate::present::hops as words;
use crate::present::hosts::address_name;
use crate::tui::link::{Link, ViewId};
use crate::tui::model::Model;
use crate::tui::theme;
use crate::tui::widgets::Item;
use crate::tui::widgets::cells::{self, span};

/// Of the requests that one was passed on as, the last few are shown.
const SHOWN_EFFECTS: usize = 4;

/// The rows about one stream's links.
#[derive(Default)]
pub struct HopRows {
    /// They stand above the headers.
    pub summary: Vec<Item>,
    /// They stand below.
    pub changes: Vec<Item>,
}

fn link(model: &Model, stream: &StreamRef) -> Option<Link> {
    let location = model.store.stream(model.store.linked_stream(stream)?).location();
    Some(Link::to("other side", ViewId::Streams, location))
}

fn change_row(change: &FieldChange) -> Item {
    let style = match change.kind() {
        _ if change.is_routine() => theme::QUIET,
        ChangeKind::Added => theme::GOOD,
        ChangeKind::Dropped => theme::WARNING,
        ChangeKind::Changed => theme::ACCENT,
    };
    let text = words::change(change);
    let routine = " Such a field belongs to one connection, so a proxy may have no choice.";
    let kind = change.kind().name();
    Item::new([
        span("  ", style),
        cells::left(kind, 7, style),
        span(cells::shown(text.as_bytes()), theme::PLAIN),
    ])
    .note(format!("The proxy {kind} it.{}", if change.is_routine() { routine } else { "" }))
    .full(text)
}

impl HopRows {
    pub fn new(model: &Model, number: u32) -> Self {
        let (store, mut rows) = (&model.store, Self::default());
        let Some(trace) = store.trace(number) else { return rows };
        if let Some(error) = &trace.error {
            let text = words::error_origin(error, trace.stream.server, &model.store.hosts);
            let style = if error.is_made_by_proxy() { theme::BAD } else { theme::WARNING };
            let note = format!("{text}. Inferred from {}.", words::stream_name(&error.attempt));
            let row = Item::styled(format!("! {text}"), style).note(note);
            rows.summary.push(row.link(link(model, &error.attempt)));
        }
        if let Some(hop) = &trace.hop {
            rows.add(model, hop, "Came from", &hop.cause);
        }
        for effect in &trace.passed_on[trace.passed_on.len().saturating_sub(SHOWN_EFFECTS)..] {
            let hop = store.linked_stream(effect).and_then(|number| store.trace(number)?.hop);
            hop.iter().for_each(|hop| rows.add(model, hop, "Passed on as", effect));
        }
        rows
    }

    fn add(&mut self, model: &Model, hop: &Hop, relation: &'static str, other: &StreamRef) {
        let (proxy, name) =
            (address_name(hop.cause.server, &model.store.hosts), words::stream_name(other));
        let (evidence, time) = (words::evidence(hop), words::time_in(hop));
        let row = Item::new([
            span(relation, theme::STRONG),
            span(format!(" {name}"), theme::PLAIN),
            span(format!(" · {evidence}"), theme::UNSURE),
        ]);
        let note = format!("In {proxy} it spent {time}. What changed there is below the headers.");
        self.summary.push(row.note(note).link(link(model, other)));
        self.summary.extend(words::dropped(hop).map(|names| {
            let text = format!("{proxy} dropped {names} from the request");
            Item::styled(format!("! {text}"), theme::WARNING).note(format!("{text}."))
        }));
        for (message, changes, time) in [
            ("request", &hop.request_changes, Some(hop.request_time)),
            ("response", &hop.response_changes, hop.response_time),
        ] {
            let Some(changes) = changes else { continue };
            let time = time.map(|time| format!(" · {} there", crate::text::duration(time)));
            let same = if changes.is_empty() { " · no field changed" } else { "" };
            let heading = Item::new([
                span(format!("The {message} through {proxy}"), theme::STRONG),
                span(format!("{}{same}", time.unwrap_or_default()), theme::QUIET),
            ]);
            self.changes
                .push(heading.note(format!("Compared with {name}.")).link(link(model, other)));
            self.changes.extend(changes.iter().map(change_row));
        }
    }
}
