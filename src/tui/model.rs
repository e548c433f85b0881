//! What the views draw from: the store, the filtered lists, and how far the work has got.

use std::time::Instant;

use tempfile::NamedTempFile;

use super::lists::{Lists, Order};
use super::load::Batch;
use super::query::Query;
use crate::capture::Progress;
use crate::store::Store;
use crate::store::rows::Rows;
use crate::text::{self, counted};

/// All that the views draw from.
pub struct Model {
    /// Safe to print.
    pub title: String,
    pub store: Store,
    pub lists: Lists,
    progress: Progress,
    /// What the capture held, once all of it has been read.
    pub verdict: String,
    pub is_exporting: bool,
    /// The file that the store reads its packets from, where they first came from a pipe.
    pub replayed: Option<NamedTempFile>,
}

impl Model {
    pub fn new(title: String, store: Store, progress: Progress) -> Self {
        Self {
            title,
            store,
            lists: Lists::default(),
            progress,
            verdict: String::new(),
            is_exporting: false,
            replayed: None,
        }
    }

    pub fn take(&mut self, Batch { packets, updates }: Batch) {
        self.store.add_packets(packets);
        updates.into_iter().for_each(|update| self.store.apply(update));
        let revised = self.store.take_revised();
        self.lists.revise(&self.store, revised);
    }

    pub fn complete(&mut self, verdict: String) {
        self.store.complete();
        let revised = self.store.take_revised();
        self.lists.revise(&self.store, revised);
        self.verdict = verdict;
    }

    /// Whether [`Model::work`] has something to do.
    pub fn is_behind(&self) -> bool {
        self.lists.is_behind(&self.store)
    }

    pub fn work(&mut self, deadline: Instant) {
        self.lists.catch_up(&self.store, deadline);
    }

    pub fn query(&self) -> Option<&Query> {
        self.lists.selected.as_ref().map(|selected| &selected.query)
    }

    pub fn filter(&mut self, query: Option<Query>) {
        if query.as_ref() != self.query() {
            self.lists.filter(query, &self.store);
        }
    }

    pub fn sort(&mut self, order: Order) {
        self.lists.sort(order);
    }

    pub fn findings(&self) -> &Rows {
        self.lists
            .selected
            .as_ref()
            .map_or(self.store.findings_by_packet(), |selected| &selected.findings)
    }

    pub fn is_piped(&self) -> bool {
        self.progress.total().is_none()
    }

    fn is_live(&self) -> bool {
        self.is_piped() && !self.store.is_complete()
    }

    /// The work that is under way.
    pub fn status(&self) -> Option<String> {
        let percent = |part: u64, whole: u64| (100 * part / whole.max(1)).min(99);
        let read = self.progress.bytes_read();
        let mut parts = Vec::new();
        parts.extend(self.is_exporting.then(|| "exporting".to_owned()));
        if self.is_behind() && (self.query().is_some() || self.store.is_complete()) {
            let work = if self.query().is_some() { "filtering" } else { "sorting" };
            parts.push(format!(
                "{work} {}%",
                percent(self.lists.seen() as u64, self.store.streams().len() as u64)
            ));
        }
        parts.extend((!self.store.is_complete()).then(|| match self.progress.total() {
            Some(total) => format!("loading {}%", percent(read, total)),
            None => format!("live {}", text::size(read)),
        }));
        (!parts.is_empty()).then(|| parts.join(" · "))
    }

    pub fn totals(&self) -> String {
        if !self.store.is_capture() {
            return String::new();
        }
        let (packets, streams) =
            (self.store.packet_count() as u64, self.store.streams().len() as u64);
        format!("{} · {}", counted(packets, "packet"), counted(streams, "stream"))
    }

    /// Why a view has no `things`, and what to try.
    pub fn why_none(&self, things: &str) -> String {
        let packets = counted(self.store.packet_count() as u64, "packet");
        match self.query() {
            Some(_) if self.is_behind() => {
                format!("No {things} so far: the filter is still at work.")
            }
            Some(_) if !self.store.streams().is_empty() => {
                format!("The filter selects no {things}. / edits it, and Esc clears it.")
            }
            _ if self.is_live() => {
                format!("No {things} yet in {packets}. Waiting for more from the pipe.")
            }
            _ if !self.store.is_complete() => {
                format!("No {things} yet in {packets}. Still reading.")
            }
            _ => format!(
                "No {things}.\n\n{}\n\n2 shows every packet, and 4 each connection.",
                self.verdict
            ),
        }
    }
}
