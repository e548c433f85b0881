//! What a run gives the analyzers of all its connections.

use std::cell::RefCell;

use super::Needs;
use super::filter::Filter;
use crate::body::messages::Wants;
use crate::http::{Assumptions, FieldSection, Versions};
use crate::inference::Guessing;
use crate::protobuf::Schemas;
use crate::redact::{Policy, Redactor};
use crate::tls::KeySource;

/// What holds for every connection of a run.
#[derive(Clone, Copy)]
pub struct Plan<'a> {
    pub needs: Needs,
    pub filter: Option<&'a Filter>,
    pub assumptions: &'a Assumptions,
    pub versions: Versions,
    pub guessing: Guessing<'a>,
    pub schemas: &'a Schemas,
    /// Server ports that are taken for HTTP/2 on thin evidence.
    pub ports: &'a [u16],
    pub redaction: Option<&'a Policy>,
}

impl Plan<'_> {
    pub fn follows_streams(&self) -> bool {
        self.needs.findings || self.needs.streams || self.needs.messages || self.filter.is_some()
    }

    pub fn wants(&self) -> Wants {
        let wants = self.filter.map(Filter::wants).unwrap_or_default();
        Wants { messages: wants.messages || self.needs.messages, ..wants }
    }

    /// Whether one connection's results depend on the reflection in earlier ones.
    pub fn reads_types(&self) -> bool {
        self.needs.types || self.wants().documents
    }
}

/// Where a report's items go.
pub trait Outlet<T> {
    fn items(&mut self) -> &mut Vec<T>;
    /// Items that may hold `weight` bytes beside themselves have been added. One TCP segment can
    /// decode to gigabytes, so they may have to be passed on before it is finished.
    fn added(&mut self, weight: usize);
}

/// What an analyzer borrows from its worker thread.
pub struct Resources<'a, T> {
    pub plan: Plan<'a>,
    pub outlet: &'a mut dyn Outlet<T>,
    pub scratch: &'a mut FieldSection,
    /// If there is one, reports see no secret, and no raw bytes.
    pub redactor: Option<&'a mut Redactor>,
    pub keys: &'a RefCell<dyn KeySource + 'a>,
}
