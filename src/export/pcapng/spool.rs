//! Every packet of a connection, noted in a temporary file until it is known which are wanted.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};

use foldhash::HashMap;

use crate::capture::{Input, Interface, Packet, PacketBlock, Writer};
use crate::engine::Watcher;
use crate::limits;
use crate::net::NotTcp;
use crate::tcp::ConnectionId;
use crate::time::Timestamp;
use crate::tls::KeyLog;

/// What a packet, or a fragmented datagram, is part of.
#[derive(Clone, Copy)]
enum Owner {
    Connection(ConnectionId),
    /// A later fragment may show whose that is.
    Datagram(u64),
    /// UDP, by the packet's number. It may yet turn out to be QUIC without its handshake.
    Stray(u64),
}

impl Owner {
    /// Never 0, which is what a hole in a file reads as.
    fn encode(self) -> u64 {
        match self {
            Self::Connection(id) => 3 * id.0 + 1,
            Self::Datagram(number) => 3 * number + 2,
            Self::Stray(packet) => 3 * packet + 3,
        }
    }

    fn decode(word: u64) -> Option<Self> {
        let word = word.checked_sub(1)?;
        Some(match word % 3 {
            0 => Self::Connection(ConnectionId(word / 3)),
            1 => Self::Datagram(word / 3),
            _ => Self::Stray(word / 3),
        })
    }
}

/// The owner of each datagram or stray packet, as an array on disk.
pub struct Owners {
    file: File,
    len: u64,
}

impl Owners {
    pub fn new() -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile().map_err(about_temporary)?, len: 0 })
    }

    fn set(&mut self, number: u64, owner: Owner) -> io::Result<()> {
        self.len = self.len.max(number + 1);
        self.file.seek(SeekFrom::Start(8 * number))?;
        self.file.write_all(&owner.encode().to_le_bytes())
    }

    pub fn adopt(&mut self, packet: u64, id: ConnectionId) -> io::Result<()> {
        self.set(packet, Owner::Connection(id)).map_err(about_temporary)
    }

    fn get(&mut self, number: u64) -> io::Result<Option<Owner>> {
        let mut word = [0; 8];
        if number < self.len {
            self.file.seek(SeekFrom::Start(8 * number))?;
            self.file.read_exact(&mut word)?;
        }
        Ok(Owner::decode(u64::from_le_bytes(word)))
    }
}

/// In place of an input's number: the packet's bytes follow its note.
const INLINE: u64 = u64::MAX;
/// Owner, number, time, interface, two lengths, input and offset.
type Note = [u64; 8];

/// Watches the reading. The bytes of plain files are not copied, as they can be read again.
pub struct Spool {
    inputs: Vec<Input>,
    notes: BufWriter<File>,
    datagrams: Owners,
    /// Those that the packet being read is a fragment of, the outermost first.
    fragment_of: Vec<u64>,
    /// Equal ones of several files or sections are one.
    interfaces: HashMap<Interface, usize>,
    /// The capture's own secrets blocks.
    pub embedded: KeyLog,
    embedded_room: usize,
    error: Option<io::Error>,
}

fn about_temporary(error: io::Error) -> io::Error {
    let folder = crate::text::file_name(&std::env::temp_dir());
    io::Error::other(format!("cannot use a temporary file in {folder} ($TMPDIR): {error}"))
}

impl Spool {
    pub fn new(inputs: &[Input], keeps_secrets: bool) -> io::Result<Self> {
        let notes = tempfile::tempfile().map_err(about_temporary)?;
        Ok(Self {
            inputs: inputs.to_vec(),
            notes: BufWriter::with_capacity(1 << 17, notes),
            datagrams: Owners::new()?,
            fragment_of: Vec::new(),
            interfaces: HashMap::default(),
            embedded: KeyLog::default(),
            embedded_room: if keeps_secrets { limits::KEY_LOG_BYTES } else { 0 },
            error: None,
        })
    }

    fn interface(&mut self, packet: &Packet<'_>) -> usize {
        if let Some(&known) = packet.interface.and_then(|it| self.interfaces.get(it)) {
            return known;
        }
        let next = self.interfaces.len();
        let described = packet.interface.filter(|_| next < limits::INTERFACES).cloned();
        *self.interfaces.entry(described.unwrap_or(Interface::of(packet.link))).or_insert(next)
    }

    fn note(&mut self, packet: &Packet<'_>, mut owner: Option<Owner>) -> io::Result<()> {
        while let Some(datagram) = self.fragment_of.pop() {
            match owner {
                Some(owner) => self.datagrams.set(datagram, owner)?,
                None => owner = Some(Owner::Datagram(datagram)),
            }
        }
        let Some(owner) = owner else { return Ok(()) };
        let (input, offset) = packet.place.map_or((INLINE, 0), |it| (it.input as u64, it.offset));
        let note: Note = [
            owner.encode(),
            packet.stamp.packet,
            packet.stamp.time.0 as u64,
            self.interface(packet) as u64,
            packet.data.len() as u64,
            packet.original_len.into(),
            input,
            offset,
        ];
        self.notes.write_all(note.map(u64::to_le_bytes).as_flattened())?;
        if input == INLINE { self.notes.write_all(packet.data) } else { Ok(()) }
    }

    pub fn replay(self, strays: Owners) -> io::Result<Replay> {
        let notes = self.error.map_or_else(|| Ok(self.notes.into_inner()?), Err);
        let mut notes = notes.map_err(about_temporary)?;
        notes.rewind()?;
        let mut interfaces: Vec<_> = self.interfaces.into_iter().collect();
        interfaces.sort_by_key(|&(_, number)| number);
        Ok(Replay {
            inputs: self.inputs,
            open: None,
            notes: BufReader::with_capacity(1 << 17, notes),
            datagrams: self.datagrams,
            strays,
            interfaces: interfaces.into_iter().map(|(it, _)| (it, None)).collect(),
            data: Vec::new(),
        })
    }
}

impl Watcher for Spool {
    fn fragment_of(&mut self, datagram: u64) {
        self.fragment_of.push(datagram);
    }

    fn packet(&mut self, packet: &Packet<'_>, held: Result<ConnectionId, NotTcp>) {
        let owner = match held {
            Ok(id) => Some(Owner::Connection(id)),
            Err(NotTcp::Udp | NotTcp::Quic) => Some(Owner::Stray(packet.stamp.packet)),
            Err(_) => None,
        };
        if self.error.is_none() {
            self.error = self.note(packet, owner).err();
        }
        self.fragment_of.clear();
    }

    fn secrets(&mut self, key_log: &[u8]) {
        if let Some(left) = self.embedded_room.checked_sub(key_log.len()) {
            self.embedded_room = left;
            self.embedded.add(key_log);
        }
    }
}

/// The noted packets again.
pub struct Replay {
    inputs: Vec<Input>,
    /// The input that was last read.
    open: Option<(usize, File)>,
    notes: BufReader<File>,
    datagrams: Owners,
    strays: Owners,
    /// With its number in the output, from its first packet there on.
    interfaces: Vec<(Interface, Option<u32>)>,
    data: Vec<u8>,
}

impl Replay {
    /// The next packet of a wanted connection, and its number. `writer` is told of its interface.
    pub fn next(
        &mut self,
        is_wanted: impl Fn(ConnectionId) -> bool,
        writer: &mut Writer<impl Write>,
    ) -> io::Result<Option<(u64, PacketBlock<'_>)>> {
        while !self.notes.fill_buf()?.is_empty() {
            let mut words = [[0; 8]; 8];
            self.notes.read_exact(words.as_flattened_mut())?;
            let note: Note = words.map(u64::from_le_bytes);
            let [owner, number, time, interface, len, original_len, input, offset] = note;
            if !self.connection(Owner::decode(owner))?.is_some_and(&is_wanted) {
                self.notes.seek_relative(if input == INLINE { len as i64 } else { 0 })?;
                continue;
            }
            self.data.resize(len as usize, 0);
            match input {
                INLINE => self.notes.read_exact(&mut self.data)?,
                _ => self.read_again(input as usize, offset).map_err(|error| {
                    let name = self.inputs[input as usize].name();
                    io::Error::other(format!(
                        "cannot read packet {number} of {name} again: {error}"
                    ))
                })?,
            }
            let interface = match &mut self.interfaces[interface as usize] {
                (_, Some(known)) => *known,
                (new, number) => *number.insert(writer.interface(new)?),
            };
            let (time, original_len) = (Timestamp(time as i64), original_len as u32);
            let block =
                PacketBlock { interface, time, data: &self.data, original_len, comments: &[] };
            return Ok(Some((number, block)));
        }
        Ok(None)
    }

    /// A tunnel's datagram may carry a fragment of another.
    fn connection(&mut self, mut owner: Option<Owner>) -> io::Result<Option<ConnectionId>> {
        for _ in 0..=limits::HEADER_DEPTH + 1 {
            owner = match owner {
                Some(Owner::Connection(id)) => return Ok(Some(id)),
                Some(Owner::Datagram(number)) => self.datagrams.get(number)?,
                Some(Owner::Stray(packet)) => self.strays.get(packet)?,
                None => break,
            };
        }
        Ok(None)
    }

    fn read_again(&mut self, input: usize, offset: u64) -> io::Result<()> {
        let (_, file) = match (&mut self.open, &self.inputs[input]) {
            (Some(open), _) if open.0 == input => open,
            (other, Input::File(path)) => other.insert((input, File::open(path)?)),
            _ => return Err(io::ErrorKind::NotSeekable.into()),
        };
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(&mut self.data)
    }
}
