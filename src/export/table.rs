//! Aligned columns of text.

use std::io::{self, BufWriter, Write};

use unicode_width::UnicodeWidthStr;

use super::order::Rows;

/// Rows that are measured before the first is written. Later ones can only widen a column.
const SAMPLE: usize = 1000;
/// A longer cell pushes only its own row out of line.
const WIDEST: usize = 48;

/// A column, by its title.
#[derive(Clone, Copy)]
pub enum Column<'a> {
    Left(&'a str),
    Right(&'a str),
    /// Left out if the measured rows all have the same in it.
    IfVaried(&'a str),
    /// Left out if the measured rows have nothing in it.
    IfFilled(&'a str),
}

impl<'a> Column<'a> {
    fn title(self) -> &'a str {
        let (Self::Left(title)
        | Self::Right(title)
        | Self::IfVaried(title)
        | Self::IfFilled(title)) = self;
        title
    }

    fn is_shown<'c>(self, mut cells: impl Iterator<Item = Option<&'c str>>) -> bool {
        match self {
            Self::Left(_) | Self::Right(_) => true,
            Self::IfVaried(_) => cells.next().is_some_and(|first| cells.any(|cell| cell != first)),
            Self::IfFilled(_) => cells.flatten().any(|cell| !cell.is_empty()),
        }
    }
}

/// Its rows are printable cells with tabs between them. Without rows it writes nothing.
pub struct Table<'a> {
    out: BufWriter<&'a mut dyn Write>,
    columns: &'a [Column<'a>],
    widths: Vec<usize>,
    is_shown: Vec<bool>,
    /// `None` once the titles are written.
    sample: Option<Vec<String>>,
    sample_bytes: usize,
}

impl<'a> Table<'a> {
    pub fn new(out: &'a mut dyn Write, columns: &'a [Column<'a>]) -> Self {
        let widths = columns.iter().map(|column| column.title().width()).collect();
        let out = BufWriter::with_capacity(1 << 16, out);
        Self {
            out,
            columns,
            widths,
            is_shown: Vec::new(),
            sample: Some(Vec::new()),
            sample_bytes: 0,
        }
    }

    fn write(&mut self, row: &str) -> io::Result<()> {
        const SPACES: &[u8] = &[b' '; 2 * WIDEST];
        let mut owed = 0;
        let cells = row.trim_end_matches('\t').split('\t').zip(self.columns).zip(&self.widths);
        for (((cell, column), width), _) in
            cells.zip(&self.is_shown).filter(|(_, is_shown)| **is_shown)
        {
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
        let cells = |number| rows.iter().map(move |row| row.split('\t').nth(number));
        let columns = self.columns.iter().enumerate();
        self.is_shown = columns.map(|(number, column)| column.is_shown(cells(number))).collect();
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
    columns: &[Column<'_>],
    rows: impl IntoIterator<Item = String>,
) -> io::Result<()> {
    let mut table = Table::new(out, columns);
    rows.into_iter().try_for_each(|row| table.row(row.as_bytes()))?;
    table.flush()
}
