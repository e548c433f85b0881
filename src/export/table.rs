//! Aligned columns of text.

use std::io::{self, BufWriter, Write};

use unicode_width::UnicodeWidthStr;

use super::order::Rows;

/// Rows that are measured before the first is written. Later ones can only widen a column.
const SAMPLE: usize = 1000;
/// A longer cell pushes only its own row out of line.
const WIDEST: usize = 48;

#[derive(Clone, Copy)]
pub enum Column {
    Left(&'static str),
    Right(&'static str),
}

impl Column {
    fn title(self) -> &'static str {
        let (Self::Left(title) | Self::Right(title)) = self;
        title
    }
}

/// Its rows are printable cells with tabs between them. Without rows it writes nothing.
pub struct Table<'a> {
    out: BufWriter<&'a mut dyn Write>,
    columns: &'a [Column],
    widths: Vec<usize>,
    /// `None` once the titles are written.
    sample: Option<Vec<String>>,
    sample_bytes: usize,
}

impl<'a> Table<'a> {
    pub fn new(out: &'a mut dyn Write, columns: &'a [Column]) -> Self {
        let widths = columns.iter().map(|column| column.title().width()).collect();
        let out = BufWriter::with_capacity(1 << 16, out);
        Self { out, columns, widths, sample: Some(Vec::new()), sample_bytes: 0 }
    }

    fn write(&mut self, row: &str) -> io::Result<()> {
        const SPACES: &[u8] = &[b' '; 2 * WIDEST];
        let mut owed = 0;
        for ((cell, column), width) in row.split('\t').zip(self.columns).zip(&self.widths) {
            let padding = width.saturating_sub(cell_width(cell));
            let (before, after) =
                if matches!(column, Column::Right(_)) { (padding, 0) } else { (0, padding) };
            self.out.write_all(&SPACES[..owed])?;
            self.out.write_all(&SPACES[..before])?;
            self.out.write_all(cell.as_bytes())?;
            owed = after + 2;
        }
        self.out.write_all(b"\n")
    }

    fn write_sample(&mut self) -> io::Result<()> {
        let Some(rows) = self.sample.take_if(|rows| !rows.is_empty()) else { return Ok(()) };
        let titles: Vec<_> = self.columns.iter().map(|column| column.title()).collect();
        [titles.join("\t")].iter().chain(&rows).try_for_each(|row| self.write(row))
    }
}

fn cell_width(cell: &str) -> usize {
    if cell.is_ascii() { cell.len() } else { cell.width() }
}

impl Rows for Table<'_> {
    fn row(&mut self, row: &[u8]) -> io::Result<()> {
        let row = String::from_utf8_lossy(row);
        for (cell, width) in row.split('\t').zip(&mut self.widths) {
            *width = cell_width(cell).min(WIDEST).max(*width);
        }
        let Some(sample) = &mut self.sample else { return self.write(&row) };
        self.sample_bytes += row.len();
        sample.push(row.into_owned());
        let is_full = sample.len() == SAMPLE || self.sample_bytes > SAMPLE * 1024;
        if is_full { self.write_sample() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.write_sample()?;
        self.out.flush()
    }
}

/// A whole table at once.
pub fn write(
    out: &mut dyn Write,
    columns: &[Column],
    rows: impl IntoIterator<Item = String>,
) -> io::Result<()> {
    let mut table = Table::new(out, columns);
    rows.into_iter().try_for_each(|row| table.row(row.as_bytes()))?;
    table.flush()
}
