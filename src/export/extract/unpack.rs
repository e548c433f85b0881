//! From a body as it was sent to the files that it stands for.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Take};
use std::ops::Range;

use tempfile::TempPath;

use super::folder::Folder;
use super::gather::About;
use super::names;
use crate::body::large::{self, Parts, Undone};
use crate::{limits, text};

/// Content on disk.
pub struct Staged {
    pub path: TempPath,
    /// The part of the file that counts. It starts at 0.
    pub span: Range<u64>,
    pub about: About,
}

impl Staged {
    pub fn read(&self, span: &Range<u64>) -> io::Result<Take<File>> {
        let mut file = File::open(&self.path)?;
        file.seek(SeekFrom::Start(span.start))?;
        Ok(file.take(span.end - span.start))
    }

    /// A copy of some of it.
    pub fn cut(&self, span: &Range<u64>, about: About, folder: &Folder) -> io::Result<Self> {
        let mut file = folder.stage()?;
        let len = io::copy(&mut self.read(span)?, file.as_file_mut())?;
        Ok(Self { path: file.into_temp_path(), span: 0..len, about })
    }

    pub fn parts(&self) -> io::Result<Option<Parts<BufReader<Take<File>>>>> {
        let Some(content_type) = &self.about.content_type else { return Ok(None) };
        Ok(Parts::new(content_type, BufReader::new(self.read(&self.span)?)))
    }

    pub fn place(self, folder: &mut Folder) -> io::Result<()> {
        File::options().write(true).open(&self.path)?.set_len(self.span.end)?;
        folder.add(self.path, &self.about)
    }

    /// Returns whether no coding is left. One that cannot be undone stays, and ends the name.
    fn decode(&mut self, room: &mut u64, folder: &Folder) -> io::Result<bool> {
        let list = self.about.content_encoding.take().unwrap_or_default();
        for (depth, coding) in large::codings(&list).enumerate() {
            let mut out = BufWriter::new(folder.stage()?);
            let undone = match depth < limits::COMPRESSION_DEPTH {
                true => {
                    large::undo(coding, BufReader::new(self.read(&self.span)?), *room, &mut out)?
                }
                false => Undone::TooLong,
            };
            let path = out.into_inner()?.into_temp_path();
            let (len, shown) = (path.metadata()?.len(), text::excerpt(coding));
            *room -= len;
            let obstacle = match undone {
                Undone::Whole => None,
                Undone::Broken if len > 0 => {
                    self.about
                        .shortfall
                        .get_or_insert(format!("its {shown} data is cut or corrupt"));
                    None
                }
                Undone::Broken => Some("nothing can be decoded from it"),
                Undone::TooLong => Some("it passes the limit on expansion"),
                Undone::UnknownCoding => Some("h2scope cannot undo that"),
            };
            if let Some(obstacle) = obstacle {
                self.about.notes.push(format!("it is still encoded with `{shown}`: {obstacle}"));
                let ending = match &coding.to_ascii_lowercase()[..] {
                    b"gzip" | b"x-gzip" => "gz",
                    b"zstd" => "zst",
                    b"br" => "br",
                    _ => "encoded",
                };
                self.about.name += &format!(".{ending}");
                return Ok(false);
            }
            (self.path, self.span) = (path, 0..len);
        }
        Ok(true)
    }
}

/// The bytes that undoing the codings of a body and of its parts may write.
fn room_for(sent: u64) -> u64 {
    let small =
        sent.saturating_mul(limits::BODY_EXPANSION as u64) + limits::BODY_EXPANSION_SLACK as u64;
    let large = sent.saturating_mul(limits::EXTRACT_EXPANSION) + limits::INFLATED_BODY_BYTES as u64;
    small.min(large)
}

pub fn save(mut body: Staged, folder: &mut Folder) -> io::Result<()> {
    let mut room = room_for(body.span.end);
    let parts = if body.decode(&mut room, folder)? { body.parts()? } else { None };
    let Some(mut parts) = parts else { return body.place(folder) };
    let mut number = 0;
    while let Some(part) = parts.next_part()? {
        if number == limits::BODY_PIECES {
            body.about.notes.push(format!("only its first {number} parts are saved on their own"));
            return body.place(folder);
        }
        number += 1;
        let (disposition, content_type) =
            (part.header("content-disposition"), part.header("content-type"));
        let name = disposition.and_then(names::of_disposition).unwrap_or_else(|| {
            let field = disposition.and_then(|it| names::safe(large::parameter(it, "name")?));
            names::with_extension(field.unwrap_or_else(|| format!("part-{number}")), content_type)
        });
        let unclosed =
            || body.about.shortfall.clone().unwrap_or("no boundary follows it".to_owned());
        let about = About {
            name,
            content_type: content_type.map(<[u8]>::to_vec),
            content_encoding: part.header("content-encoding").map(<[u8]>::to_vec),
            shortfall: (!part.is_closed).then(unclosed),
            part: Some(number),
            ..body.about.clone()
        };
        let mut part = body.cut(&part.content, about, folder)?;
        part.decode(&mut room, folder)?;
        part.place(folder)?;
    }
    if number == 0 { body.place(folder) } else { Ok(()) }
}
