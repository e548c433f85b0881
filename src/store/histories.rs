//! The dynamic tables' histories. They would be half of the store, and only a few are looked at,
//! so those of closed connections are put away.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use foldhash::HashMap;

use super::spill::{Extent, Spill};
use super::{SideKey, Store};
use crate::compression::history::History;
use crate::flow::Direction;
use crate::tcp::ConnectionId;

/// A larger history stays in memory, as reading it back would hold up a key.
const QUICK_TO_READ: usize = 2 << 20;
const CACHED: usize = 4;

struct Cached {
    /// Its place in the spill.
    at: u64,
    history: Rc<History>,
}

/// The history of each direction's table.
#[derive(Default)]
pub struct Histories {
    held: HashMap<SideKey, Rc<History>>,
    /// The last one read is first.
    cache: RefCell<VecDeque<Cached>>,
}

impl Histories {
    pub fn get_mut(&mut self, side: SideKey) -> &mut History {
        Rc::get_mut(self.held.entry(side).or_default())
            .expect("views hold a history only while they draw or act")
    }

    fn put_away(&mut self, side: SideKey, spill: &mut Spill) -> Option<Extent> {
        if self.held.get(&side)?.memory() > QUICK_TO_READ {
            self.get_mut(side).shrink_to_fit();
            return None;
        }
        Some(spill.store(&*self.held.remove(&side)?))
    }
}

impl Store {
    /// To be dropped before the store next grows.
    pub fn history(&self, side: SideKey) -> Option<Rc<History>> {
        let Some(extent) = self.connection(side.connection)?.sides[side.direction].history else {
            return self.histories.held.get(&side).cloned();
        };
        let mut cache = self.histories.cache.borrow_mut();
        if let Some(cached) = cache.iter().find(|cached| cached.at == extent.at) {
            return Some(Rc::clone(&cached.history));
        }
        let history = Rc::new(self.bulk.load(extent)?);
        cache.truncate(CACHED - 1);
        cache.push_front(Cached { at: extent.at, history: Rc::clone(&history) });
        Some(history)
    }

    pub(super) fn put_away_histories(&mut self, connection: ConnectionId) {
        for direction in Direction::BOTH {
            let extent = self.histories.put_away(SideKey { connection, direction }, &mut self.bulk);
            self.connections.get_mut(connection, &self.records).sides[direction].history = extent;
        }
    }
}
