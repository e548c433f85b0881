//! The columns that `streams --columns` names.

use super::table;
use crate::analysis::Ends;
use crate::analysis::filter::{self, ColumnValue, FilterError};
use crate::analysis::hosts::HostNames;
use crate::http::Exchange;
use crate::present::{Certainty, hosts};

/// What a column shows.
#[derive(Clone, Debug)]
enum Content {
    Time,
    Hosts,
    Hop,
    Named(filter::Column),
}

/// A column that the user chose.
#[derive(Clone, Debug)]
pub struct Chosen {
    title: String,
    content: Content,
}

impl Chosen {
    /// Names between commas. No name holds one, as no field's name does.
    pub fn parse_list(list: &str) -> Result<Vec<Self>, FilterError> {
        let mut start = 0;
        let chosen = |part: &str| {
            let (name, offset) = (part.trim(), start + part.len() - part.trim_start().len());
            start += part.len() + 1;
            let content = match &name.to_ascii_lowercase()[..] {
                "time" => Content::Time,
                "hosts" => Content::Hosts,
                "hop" => Content::Hop,
                _ => Content::Named(filter::Column::parse(name).map_err(|error| FilterError {
                    span: offset + error.span.start..offset + error.span.end,
                    ..error
                })?),
            };
            let field =
                name.split_once('[').map(|(_, rest)| rest.trim_matches([']', '"', '\'', ' ']));
            let title = crate::text::excerpt(field.unwrap_or(name).as_bytes()).to_uppercase();
            Ok(Self { title, content })
        };
        list.split(',').map(chosen).collect()
    }

    pub(super) fn heading(&self) -> table::Column<'_> {
        match &self.content {
            Content::Named(column) if column.is_numeric() => table::Column::Right(&self.title),
            _ => table::Column::Left(&self.title),
        }
    }

    /// Its cell is filled later, once the links are known.
    pub(super) fn is_hop(&self) -> bool {
        matches!(self.content, Content::Hop)
    }

    pub(super) fn cell(&self, ends: &Ends, exchange: &Exchange, names: &HostNames) -> String {
        let marked = |ColumnValue { text, is_assumed }| match text {
            Some(text) if is_assumed => Certainty::Assumed.mark(text),
            Some(text) => text.into(),
            None => Certainty::Unknown.mark(""),
        };
        match &self.content {
            Content::Time => exchange.first.time.time_of_day(),
            Content::Hosts => hosts::call_hosts(ends, exchange, names),
            Content::Hop => String::new(),
            Content::Named(column) => {
                let values: Vec<_> =
                    column.values(ends, exchange).into_iter().map(marked).collect();
                match values.is_empty() {
                    true if column.may_be_hidden(exchange) => Certainty::Unknown.mark("").into(),
                    true => Certainty::Absent.mark("").into(),
                    false => values.join(", "),
                }
            }
        }
    }
}
