//! What the views draw from: the index, the filtered lists, and how far the work has got.

use std::time::Instant;

use super::lists::{Lists, Order};
use super::load::Batch;
use super::query::Query;
use crate::capture::Progress;
use crate::store::Store;
use crate::store::rows::Rows;
use crate::text::{self, counted};

pub struct Model {
    /// Safe to print.
    pub title: String,
    pub index: Store,
    pub lists: Lists,
    progress: Progress,
    /// What the capture held, once all of it has been read.
    verdict: String,
    pub is_exporting: bool,
}

impl Model {
    pub fn new(title: String, index: Store, progress: Progress) -> Self {
        Self {
            title,
            index,
            lists: Lists::default(),
            progress,
            verdict: String::new(),
            is_exporting: false,
        }
    }

    pub fn take(&mut self, Batch { packets, updates }: Batch) {
        self.index.add_packets(packets);
        updates.into_iter().for_each(|update| self.index.apply(update));
        let revised = std::mem::take(&mut self.index.revised);
        self.lists.revise(&self.index, revised);
    }

    pub fn complete(&mut self, verdict: String) {
        self.index.complete();
        self.verdict = verdict;
    }

    /// Whether [`Model::work`] has something to do.
    pub fn is_behind(&self) -> bool {
        self.lists.is_behind(&self.index)
    }

    pub fn work(&mut self, deadline: Instant) {
        self.lists.catch_up(&self.index, deadline);
    }

    pub fn query(&self) -> Option<&Query> {
        self.lists.selected.as_ref().map(|selected| &selected.query)
    }

    pub fn filter(&mut self, query: Option<Query>) {
        if query.as_ref() != self.query() {
            self.lists.filter(query, &self.index);
        }
    }

    pub fn sort(&mut self, order: Order) {
        self.lists.sort(order);
    }

    pub fn findings(&self) -> &Rows {
        self.lists
            .selected
            .as_ref()
            .map_or(self.index.findings_by_packet(), |selected| &selected.findings)
    }

    pub fn is_piped(&self) -> bool {
        self.progress.total().is_none()
    }

    fn is_live(&self) -> bool {
        self.is_piped() && !self.index.is_complete()
    }

    /// The work that is under way.
    pub fn status(&self) -> Option<String> {
        let percent = |part: u64, whole: u64| (100 * part / whole.max(1)).min(99);
        let read = self.progress.bytes_read();
        let mut parts = Vec::new();
        parts.extend(self.is_exporting.then(|| "exporting".to_owned()));
        if self.is_behind() && (self.query().is_some() || self.index.is_complete()) {
            let work = if self.query().is_some() { "filtering" } else { "sorting" };
            parts.push(format!(
                "{work} {}%",
                percent(self.lists.seen() as u64, self.index.streams().len() as u64)
            ));
        }
        parts.extend((!self.index.is_complete()).then(|| match self.progress.total() {
            Some(total) => format!("loading {}%", percent(read, total)),
            None => format!("live {}", text::size(read)),
        }));
        (!parts.is_empty()).then(|| parts.join(" · "))
    }

    pub fn totals(&self) -> String {
        if !self.index.is_capture() {
            return String::new();
        }
        let (packets, streams) =
            (self.index.packet_count() as u64, self.index.streams().len() as u64);
        format!("{} · {}", counted(packets, "packet"), counted(streams, "stream"))
    }

    /// Why a view has no `things`, and what to try.
    pub fn why_none(&self, things: &str) -> String {
        let packets = counted(self.index.packet_count() as u64, "packet");
        match self.query() {
            Some(_) if self.is_behind() => {
                format!("No {things} so far: the filter is still at work.")
            }
            Some(_) if !self.index.streams().is_empty() => {
                format!("The filter selects no {things}. / edits it, and Esc clears it.")
            }
            _ if self.is_live() => {
                format!("No {things} yet in {packets}. Waiting for more from the pipe.")
            }
            _ if !self.index.is_complete() => {
                format!("No {things} yet in {packets}. Still reading.")
            }
            _ => format!(
                "No {things}.\n\n{}\n\n2 shows every packet, and 4 each TCP connection.",
                self.verdict
            ),
        }
    }
}
