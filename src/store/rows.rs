//! A sorted list of numbers that can be read while it is still being built.

/// A run is split at this length, which bounds the cost of an insertion.
const RUN: usize = 2048;

/// The order is the caller's: each search takes a test that holds for the rows before its place.
#[derive(Default)]
pub struct Rows {
    /// None is empty.
    runs: Vec<Vec<u32>>,
    len: usize,
}

impl Rows {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = u32> {
        self.runs.iter().flatten().copied()
    }

    pub fn get(&self, mut position: usize) -> Option<u32> {
        for run in &self.runs {
            match position.checked_sub(run.len()) {
                Some(rest) => position = rest,
                None => return Some(run[position]),
            }
        }
        None
    }

    /// The run, and the place in it, of the first row that fails the test.
    fn search(&self, is_before: impl Fn(u32) -> bool) -> (usize, usize) {
        let Some((last, earlier)) = self.runs.split_last() else { return (0, 0) };
        // Most rows arrive nearly in order.
        let run = match is_before(last[0]) {
            true => earlier.len(),
            false => earlier.partition_point(|run| is_before(run[run.len() - 1])),
        };
        let rows = &self.runs[run];
        match is_before(rows[rows.len() - 1]) {
            true => (run, rows.len()),
            false => (run, rows.partition_point(|&row| is_before(row))),
        }
    }

    pub fn position(&self, is_before: impl Fn(u32) -> bool) -> usize {
        let (run, place) = self.search(is_before);
        self.runs[..run].iter().map(Vec::len).sum::<usize>() + place
    }

    /// Returns whether the row is new.
    pub fn insert(&mut self, row: u32, is_before: impl Fn(u32) -> bool) -> bool {
        let (number, place) = self.search(is_before);
        if self.runs.is_empty() {
            self.runs.push(Vec::new());
        }
        let run = &mut self.runs[number];
        if run.get(place) == Some(&row) {
            return false;
        }
        run.insert(place, row);
        self.len += 1;
        if run.len() == RUN {
            let upper = run.split_off(RUN / 2);
            run.shrink_to_fit();
            self.runs.insert(number + 1, upper);
        }
        true
    }

    /// For rows in the order of their numbers.
    pub fn insert_number(&mut self, row: u32) -> bool {
        self.insert(row, |other| other < row)
    }

    /// The same.
    pub fn contains_number(&self, row: u32) -> bool {
        let (run, place) = self.search(|other| other < row);
        self.runs.get(run).and_then(|run| run.get(place)) == Some(&row)
    }

    pub fn retain(&mut self, keep: impl Fn(u32) -> bool) {
        self.runs.iter_mut().for_each(|run| run.retain(|&row| keep(row)));
        self.runs.retain(|run| !run.is_empty());
        self.len = self.runs.iter().map(Vec::len).sum();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn agrees_with_a_sorted_set() {
        let mut random = fastrand::Rng::with_seed(2);
        let (mut rows, mut set) = (Rows::default(), BTreeSet::new());
        for _ in 0..20_000 {
            let row = random.u32(..15_000);
            rows.insert_number(row);
            set.insert(row);
        }
        rows.retain(|row| !(2000..9000).contains(&row));
        set.retain(|row| !(2000..9000).contains(row));
        assert_eq!(rows.len(), set.len());
        for (position, &row) in set.iter().enumerate() {
            assert_eq!(rows.get(position), Some(row));
            assert_eq!(rows.position(|other| other < row), position);
        }
    }
}
