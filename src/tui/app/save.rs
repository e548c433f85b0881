//! What is saved, and where.

use std::path::PathBuf;

use crate::flow::Role;
use crate::store::{Location, Store};
use crate::tui::export::BodyChoice;

/// As a shell would read it.
pub fn typed_path(name: &str) -> PathBuf {
    let home = name.strip_prefix("~/").or((name == "~").then_some(""));
    home.and_then(|rest| Some(std::env::home_dir()?.join(rest))).unwrap_or_else(|| name.into())
}

/// The body that is `shown`, or else the response's, or else the request's.
pub fn body_at(
    store: &Store,
    location: Location,
    shown: Option<Role>,
) -> Result<BodyChoice, &'static str> {
    let find = || {
        let (connection, stream) = location.connection.zip(location.stream)?;
        let row = store.stream(store.stream_at(connection, stream, location.packet)?);
        Some((connection, store.exchange(row)?.exchange))
    };
    let (connection, exchange) = find().ok_or("Select a stream first.")?;
    let mut senders = [Role::Server, Role::Client]
        .into_iter()
        .filter(|&it| shown.is_none_or(|shown| shown == it));
    let sender = senders.find(|&sender| exchange.message(sender).has_content());
    Ok(BodyChoice {
        connection,
        stream: exchange.id,
        sender: sender.ok_or("There is no body to save.")?,
    })
}
