//! How a connection ended, and which end that was due to.

use std::time::Duration;

use crate::flow::{Direction, Ending, Hangup, PerDirection, Stamp};

/// What is known of a connection once it is over.
#[derive(Clone, Copy, Debug)]
pub struct Closed {
    pub ending: Ending,
    pub last: Stamp,
    pub packets: u64,
    pub(super) fins: PerDirection<Option<Stamp>>,
    /// The direction whose FIN came first, by the other's acknowledgment of it.
    pub(super) unseen_fin: Option<Direction>,
    /// The packet of [`Ending::Reset`].
    pub(super) reset: Option<Stamp>,
    /// The last packet with new bytes.
    pub(super) last_data: PerDirection<Option<u64>>,
}

impl Closed {
    /// Without a FIN or a RST.
    pub fn new(ending: Ending, last: Stamp, packets: u64) -> Self {
        let (fins, unseen_fin, reset, last_data) = Default::default();
        Self { ending, last, packets, fins, unseen_fin, reset, last_data }
    }

    /// `capture_end` is the latest packet of the whole capture so far.
    pub fn hangup(&self, client: Direction, capture_end: Stamp) -> Hangup {
        let Self { ending, last, mut fins, unseen_fin, reset, last_data, .. } = *self;
        if let Some(closer) = unseen_fin {
            fins[closer] = fins[closer.opposite()];
        }
        let is_before_reset = |fin: &Stamp| reset.is_none_or(|reset| fin.packet < reset.packet);
        let fins = PerDirection(fins.0.map(|fin| fin.filter(is_before_reset)));
        // A client may close its half and read on, so its FIN alone ends nothing.
        let is_decisive = |&closer: &Direction| match ending {
            _ if closer != client || fins[client.opposite()].is_some() => true,
            Ending::Reset(sender) if sender == client => true,
            Ending::Reset(server) => last_data[server] < fins[client].map(|fin| fin.packet),
            _ => false,
        };
        let closers = Direction::BOTH.into_iter().filter(|&way| fins[way].is_some());
        let first = unseen_fin.or(closers.min_by_key(|&way| fins[way])).filter(is_decisive);
        let (ending, stamp) = match (first.and_then(|way| Some((way, fins[way]?))), ending) {
            (Some((closer, fin)), _) => (Ending::Fin(closer), fin),
            (None, Ending::HalfClosed(_) | Ending::EndOfCapture) => {
                (ending, Stamp { time: capture_end.time, ..last })
            }
            (None, Ending::Idle(millis)) => {
                let time = last.time.after(Duration::from_millis(millis.into()));
                (ending, Stamp { time, ..last })
            }
            (None, _) => (ending, reset.unwrap_or(last)),
        };
        let is_inferred = unseen_fin.is_some_and(|closer| ending == Ending::Fin(closer));
        Hangup { ending, stamp, fins, was_reset: reset.is_some(), is_inferred }
    }
}
