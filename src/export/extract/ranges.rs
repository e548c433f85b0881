//! Joins the ranges of one representation (RFC 9110 §14, §15.3.7.3).

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::net::SocketAddr;

use super::folder::Folder;
use super::gather::About;
use super::names;
use super::unpack::{self, Staged};
use crate::body::large;
use crate::flow::Role;
use crate::limits;

/// What ranges must have in common to be joined.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Representation {
    authority: Result<Vec<u8>, SocketAddr>,
    /// A body whose path is unknown stands alone, under its first packet and its stream.
    path: Result<Vec<u8>, super::gather::Source>,
    validator: Option<Vec<u8>>,
    content_encoding: Option<Vec<u8>>,
    /// Last, so that in their order those that differ only in this are neighbours.
    length: Option<u64>,
}

impl Representation {
    /// Whether `other` is of the same version, and knows the length that this lacks.
    fn is_sized_by(&self, other: &Self) -> bool {
        self.validator.is_some() && *self == Self { length: None, ..other.clone() }
    }
}

/// A stretch of a representation.
struct Piece {
    start: u64,
    body: Staged,
}

/// A `content-range`.
#[derive(Clone, Copy)]
struct ContentRange {
    start: u64,
    end: u64,
    length: Option<u64>,
}

impl ContentRange {
    fn parse(value: &[u8]) -> Option<Self> {
        let (unit, rest) = str::from_utf8(value).ok()?.trim().split_once(' ')?;
        let (span, length) = rest.split_once('/')?;
        let (first, last) = span.trim().split_once('-')?;
        let (start, end) = (first.parse().ok()?, last.parse::<u64>().ok()?.checked_add(1)?);
        let length = length.parse().ok();
        let is_valid = start < end && length.is_none_or(|length| end <= length);
        (unit.eq_ignore_ascii_case("bytes") && is_valid).then_some(Self { start, end, length })
    }

    fn describe(self) -> String {
        let length = self.length.map_or("an unknown length".to_owned(), |it| it.to_string());
        format!("it holds bytes {} to {} of {length}", self.start, self.end - 1)
    }
}

/// A piece of an upload (RFC 9110 §14.5) is not joined, as nothing shows which pieces are of one
/// file. A range that does not count the body's own bytes is that of a part within it.
fn mark_upload(about: &mut About) {
    let range = about.content_range.as_deref().and_then(ContentRange::parse);
    let is_piece =
        |it: &ContentRange| it.end - it.start == about.len && it.length != Some(about.len);
    if let Some(range) = range.filter(is_piece) {
        about.shortfall.get_or_insert(range.describe());
    }
}

/// The ranges that wait for others.
#[derive(Default)]
pub struct Ranges {
    pieces: BTreeMap<Representation, Vec<Piece>>,
    memory: usize,
}

impl Ranges {
    pub fn is_full(&self) -> bool {
        self.memory > limits::EXTRACT_RANGE_BYTES
    }

    /// Gives the body back unless it is kept as a range.
    pub fn offer(&mut self, mut body: Staged, folder: &Folder) -> io::Result<Option<Staged>> {
        let about = &body.about;
        let range = match (about.sender, about.status, about.content_length) {
            (Role::Server, Some(206), _) => {
                about.content_range.as_deref().and_then(ContentRange::parse)
            }
            (Role::Client, ..) => {
                mark_upload(&mut body.about);
                return Ok(Some(body));
            }
            // A download that broke off may be resumed.
            (Role::Server, Some(200), Some(end))
                if about.shortfall.is_some() && about.len < end =>
            {
                Some(ContentRange { start: 0, end, length: Some(end) })
            }
            (Role::Server, Some(200), None)
                if about.shortfall.is_some() && about.validator.is_some() && about.len > 0 =>
            {
                Some(ContentRange { start: 0, end: about.len, length: None })
            }
            _ => return Ok(Some(body)),
        };
        if let Some(range) = range {
            self.keep(body, range);
            return Ok(None);
        }
        let has_several = about
            .content_type
            .as_deref()
            .is_some_and(|it| large::essence(it) == "multipart/byteranges");
        let (mut parts, mut count) = (body.parts()?.filter(|_| has_several), 0);
        while let Some(part) = parts.as_mut().map(large::Parts::next_part).transpose()?.flatten() {
            let range = part.header("content-range").and_then(ContentRange::parse);
            let Some(range) = range.filter(|_| count < limits::BODY_PIECES && !self.is_full())
            else {
                count = 0;
                break;
            };
            let content_type = part.header("content-type").map(<[u8]>::to_vec);
            self.keep(
                body.cut(&part.content, About { content_type, ..about.clone() }, folder)?,
                range,
            );
            count += 1;
        }
        if count > 0 {
            return Ok(None);
        }
        body.about.shortfall.get_or_insert("it is a range whose place is not known".to_owned());
        Ok(Some(body))
    }

    fn keep(&mut self, mut body: Staged, range: ContentRange) {
        let about = &body.about;
        let representation = Representation {
            authority: about.authority.clone().ok_or(about.server),
            path: about.path.clone().ok_or(about.sources[0]),
            validator: about.validator.clone(),
            content_encoding: about.content_encoding.clone(),
            length: range.length,
        };
        self.memory += 2 * about.memory();
        body.span.end = body.span.end.min(range.end - range.start);
        self.pieces.entry(representation).or_default().push(Piece { start: range.start, body });
    }

    /// Saves each stretch that has no hole, and whose pieces agree where they overlap.
    pub fn join(self, folder: &mut Folder) -> io::Result<()> {
        let mut all = self.pieces.into_iter().peekable();
        while let Some((mut representation, mut pieces)) = all.next() {
            if let Some((sized, more)) = all.next_if(|(next, _)| representation.is_sized_by(next)) {
                representation = sized;
                pieces.extend(more);
            }
            pieces.sort_by_key(|piece| piece.start);
            let mut pieces = pieces.into_iter();
            let Some(mut joined) = pieces.next() else { continue };
            for piece in pieces {
                if !joined.extend(&piece)? {
                    std::mem::replace(&mut joined, piece).save(&representation, folder)?;
                }
            }
            joined.save(&representation, folder)?;
        }
        Ok(())
    }
}

impl Piece {
    fn end(&self) -> u64 {
        self.start + self.body.span.end
    }

    /// `next` starts no earlier. Returns whether it continues this piece.
    fn extend(&mut self, next: &Self) -> io::Result<bool> {
        let Some(overlap) = self.end().min(next.end()).checked_sub(next.start) else {
            return Ok(false);
        };
        let within = next.start - self.start;
        if !are_equal(
            self.body.read(&(within..within + overlap))?,
            next.body.read(&(0..overlap))?,
            overlap,
        )? {
            return Ok(false);
        }
        let mut file = File::options().append(true).open(&self.body.path)?;
        file.set_len(self.body.span.end)?;
        self.body.span.end +=
            io::copy(&mut next.body.read(&(overlap..next.body.span.end))?, &mut file)?;
        self.body.about.sources.extend(&next.body.about.sources);
        Ok(true)
    }

    fn save(mut self, representation: &Representation, folder: &mut Folder) -> io::Result<()> {
        let (start, end, about) = (self.start, self.end(), &mut self.body.about);
        about.sources.sort();
        about.sources.dedup();
        if about.sources.len() > 1 && representation.validator.is_none() {
            let note = "no etag or last-modified shows that its ranges are of one version";
            about.notes.push(note.to_owned());
        }
        if start == end {
            return Ok(());
        }
        if start == 0 && representation.length == Some(end) {
            about.shortfall = None;
            return unpack::save(self.body, folder);
        }
        let extent = ContentRange { start, end, length: representation.length }.describe();
        about.notes.extend(about.shortfall.replace(extent));
        if start == 0 {
            return unpack::save(self.body, folder);
        }
        about.name = names::marked(&about.name, &format!("-from-{start}"));
        if large::codings(about.content_encoding.as_deref().unwrap_or_default()).next().is_some() {
            about.notes.push(
                "it is still encoded: a range cannot be decoded without its start".to_owned(),
            );
        }
        self.body.place(folder)
    }
}

fn are_equal(mut left: impl Read, mut right: impl Read, mut len: u64) -> io::Result<bool> {
    let (mut ours, mut theirs) = ([0; 16 * 1024], [0; 16 * 1024]);
    while len > 0 {
        let step = len.min(ours.len() as u64) as usize;
        left.read_exact(&mut ours[..step])?;
        right.read_exact(&mut theirs[..step])?;
        if ours[..step] != theirs[..step] {
            return Ok(false);
        }
        len -= step as u64;
    }
    Ok(true)
}
