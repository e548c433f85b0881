//! Aligned columns of text.

use std::io::{self, BufWriter, Write};

use unicode_width::UnicodeWidthStr;

use super::order::Rows;

/// Rows that are measured before the first is written. Later ones can only widen a column.
const SAMPLE: usize = 1000;
/// A longer cell pushes only its own row out of line.
const WIDEST: usize = 48;
const GUTTER: usize = 2;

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
    line: Vec<u8>,
}

impl<'a> Table<'a> {
    pub fn new(out: &'a mut dyn Write, columns: &'a [Column<'a>]) -> Self {
        let widths = columns.iter().map(|column| column.title().width().min(WIDEST)).collect();
        let out = BufWriter::with_capacity(1 << 16, out);
        Self {
            out,
            columns,
            widths,
            is_shown: Vec::new(),
            sample: Some(Vec::new()),
            sample_bytes: 0,
            line: Vec::new(),
        }
    }

    /// Also widens the columns that the row needs wider.
    fn write(&mut self, row: &[u8]) -> io::Result<()> {
        let row = &row[..row.iter().rposition(|&byte| byte != b'\t').map_or(0, |last| last + 1)];
        // The cells are copied onto a line of spaces, which saves a call for each padding.
        self.line.clear();
        self.line.resize(row.len() + self.columns.len() * (WIDEST + GUTTER), b' ');
        let (mut end, mut owed) = (0, 0);
        let cells = cells(row).zip(self.columns).zip(&mut self.widths).zip(&self.is_shown);
        for (((cell, column), width), _) in cells.filter(|(_, is_shown)| **is_shown) {
            let own = cell_width(cell);
            *width = own.min(WIDEST).max(*width);
            let padding = width.saturating_sub(own);
            let (before, after) =
                if matches!(column, Column::Right(_)) { (padding, 0) } else { (0, padding) };
            let start = end + owed + before;
            (end, owed) = (start + cell.len(), after + GUTTER);
            self.line[start..end].copy_from_slice(cell);
        }
        self.line.truncate(end);
        self.line.push(b'\n');
        self.out.write_all(&self.line)
    }

    fn write_sample(&mut self) -> io::Result<()> {
        let Some(rows) = self.sample.take_if(|rows| !rows.is_empty()) else { return Ok(()) };
        let cells = |number| rows.iter().map(move |row| row.split('\t').nth(number));
        let columns = self.columns.iter().enumerate();
        self.is_shown = columns.map(|(number, column)| column.is_shown(cells(number))).collect();
        let titles: Vec<_> = self.columns.iter().map(|column| column.title()).collect();
        [titles.join("\t")].iter().chain(&rows).try_for_each(|row| self.write(row.as_bytes()))
    }
}

fn cells(row: &[u8]) -> impl Iterator<Item = &[u8]> {
    row.split(|&byte| byte == b'\t')
}

fn cell_width(cell: &[u8]) -> usize {
    if cell.is_ascii() { cell.len() } else { String::from_utf8_lossy(cell).width() }
}

impl Rows for Table<'_> {
    fn row(&mut self, row: &[u8]) -> io::Result<()> {
        let Some(sample) = &mut self.sample else { return self.write(row) };
        for (cell, width) in cells(row).zip(&mut self.widths) {
            *width = cell_width(cell).min(WIDEST).max(*width);
        }
        self.sample_bytes += row.len();
        sample.push(String::from_utf8_lossy(row).into_owned());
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
