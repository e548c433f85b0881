//! What is known of the flow control over one direction.

use std::time::Duration;

use super::credit::{Credit, Initial};
use super::warnings::Window;
use crate::flow::StreamId;
use crate::time::Timestamp;

/// RFC 9113 §6.9.2.
const FIRST_WINDOW: Initial = Initial { size: 65_535, changed: None };

/// Flow control over the content of one direction.
#[derive(Debug)]
pub(super) struct Flow {
    /// Of each stream.
    pub initial: Initial,
    /// Of the connection.
    pub first: Initial,
    pub connection: Credit,
    /// The stream that last had content.
    pub latest_stream: Option<StreamId>,
    /// A gap may have hidden credit.
    pub has_lost_grants: bool,
    /// When credit last came, or may have.
    pub latest_grant: Option<Timestamp>,
    /// When the sender last acknowledged bytes that the capture lacks. Their gap shows only later.
    pub latest_unseen: Option<Timestamp>,
    /// The packet behind the latest gap in the sender's bytes.
    pub latest_gap: u64,
    /// When the sender was first asked for an answer that it must give at once, and how long it took.
    pub asked: Option<Timestamp>,
    pub turnaround: Option<Duration>,
    /// The longest wait for credit so far, and the window that caused it.
    pub tightest: Option<(Duration, Window)>,
}

impl Default for Flow {
    fn default() -> Self {
        Self {
            initial: FIRST_WINDOW,
            first: FIRST_WINDOW,
            connection: Credit::default(),
            latest_stream: None,
            has_lost_grants: false,
            latest_grant: None,
            latest_unseen: None,
            latest_gap: 0,
            asked: None,
            turnaround: None,
            tightest: None,
        }
    }
}
