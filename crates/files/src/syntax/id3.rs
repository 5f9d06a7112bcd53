//! The frames of an ID3v2 tag, in versions 2.2 to 2.4. A frame that is not changed keeps its bytes.

use crate::bytes::{Bytes, big_endian};

const HEADER_BYTES: usize = 10;
const IS_UNSYNCHRONISED: u8 = 0x80;
const HAS_EXTENDED_HEADER: u8 = 0x40;
const HAS_FOOTER: u8 = 0x10;
const UTF_16: [u8; 2] = [1, 2];

/// One tag.
pub struct Tag {
    version: u8,
    /// In version 2.4 this says that every frame is unsynchronised, as they stay.
    flags: u8,
    pub frames: Vec<Frame>,
}

/// One frame, with its content as it is stored.
pub struct Frame {
    /// It has three letters in version 2.2, and four later.
    pub id: String,
    flags: Vec<u8>,
    content: Vec<u8>,
}

fn synchsafe(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |size, &byte| size << 7 | u64::from(byte & 0x7f))
}

fn to_synchsafe(size: usize) -> [u8; 4] {
    [21, 14, 7, 0].map(|shift| (size >> shift & 0x7f) as u8)
}

/// Undoes unsynchronisation, which puts a zero after each 0xff.
fn resynchronised(bytes: &[u8]) -> Vec<u8> {
    let is_stuffing = |at: usize| at > 0 && bytes[at - 1..=at] == [0xff, 0];
    (0..bytes.len())
        .filter(|&at| !is_stuffing(at))
        .map(|at| bytes[at])
        .collect()
}

/// Returns the whole size of a tag from its header or its footer, which start with `signature`.
pub fn tag_bytes_at(file: &(impl Bytes + ?Sized), start: u64, signature: &[u8]) -> Option<u64> {
    let header = file
        .read_at(start, HEADER_BYTES as u64)
        .filter(|header| header.starts_with(signature))?;
    let ends = if header[5] & HAS_FOOTER == 0 { 1 } else { 2 };
    Some(ends * HEADER_BYTES as u64 + synchsafe(&header[6..]))
}

/// Returns the size of the tags that a file starts with. There may be several.
pub fn leading_bytes(file: &(impl Bytes + ?Sized)) -> u64 {
    let mut end = 0;
    while let Some(bytes) = tag_bytes_at(file, end, b"ID3") {
        end += bytes;
    }
    end
}

impl Tag {
    /// Reads the tag that the bytes start with. Returns nothing if it is damaged.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (
            &[
                b'I',
                b'D',
                b'3',
                version @ 2..=4,
                _,
                mut flags,
                ref size @ ..,
            ],
            rest,
        ) = bytes.split_first_chunk::<HEADER_BYTES>()?
        else {
            return None;
        };
        let mut body = rest.get(..synchsafe(size) as usize)?.to_vec();
        if flags & IS_UNSYNCHRONISED != 0 && version < 4 {
            body = resynchronised(&body);
            flags &= !IS_UNSYNCHRONISED;
        }
        // It holds a checksum and the amount of padding, which a change would make wrong.
        let extended_bytes = match version {
            _ if flags & HAS_EXTENDED_HEADER == 0 => 0,
            3 => 4 + big_endian(body.get(..4)?),
            _ => synchsafe(body.get(..4)?),
        };
        let body = body.get(extended_bytes as usize..)?;
        // Older versions of iTunes wrote plain sizes in version 2.4 too.
        let standard = (version == 4)
            .then(|| frames_in(body, version, synchsafe))
            .flatten();
        Some(Self {
            version,
            flags: flags & IS_UNSYNCHRONISED,
            frames: standard.or_else(|| frames_in(body, version, big_endian))?,
        })
    }

    /// Writes it with no padding.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut body = Vec::new();
        for Frame { id, flags, content } in &self.frames {
            let size = if self.version == 4 {
                to_synchsafe(content.len())
            } else {
                (content.len() as u32).to_be_bytes()
            };
            body.extend([id.as_bytes(), &size[4 - id.len()..], flags, content].concat());
        }
        [
            b"ID3",
            &[self.version, 0, self.flags][..],
            &to_synchsafe(body.len()),
            &body,
        ]
        .concat()
    }
}

fn frames_in(mut body: &[u8], version: u8, size_of: fn(&[u8]) -> u64) -> Option<Vec<Frame>> {
    let (width, flag_bytes) = if version == 2 { (3, 0) } else { (4, 2) };
    let mut frames = Vec::new();
    while body.iter().take(width).any(|&byte| byte != 0) {
        let id = body.split_off(..width).filter(|id| {
            id.iter()
                .all(|&byte| byte.is_ascii_alphanumeric() || b" \0".contains(&byte))
        })?;
        let size = size_of(body.split_off(..width)?) as usize;
        frames.push(Frame {
            id: String::from_utf8_lossy(id).into(),
            flags: body.split_off(..flag_bytes)?.into(),
            content: body.split_off(..size)?.into(),
        });
    }
    Some(frames)
}

impl Frame {
    /// Returns the name of a user-defined text or of a comment, as far as it is ASCII.
    pub fn description(&self) -> Option<String> {
        self.has_description()
            .then(|| self.strings().into_iter().next())?
    }

    /// Returns the value of a text frame, as far as it is ASCII.
    pub fn text(&self) -> String {
        let place = usize::from(self.has_description());
        self.strings().into_iter().nth(place).unwrap_or_default()
    }

    fn has_description(&self) -> bool {
        ["TXXX", "TXX", "COMM", "COM"].contains(&self.id.as_str())
    }

    /// Returns the first two strings. Any other character stands as a question mark.
    fn strings(&self) -> Vec<String> {
        const HAS_DATA_LENGTH: u8 = 0x01;
        const BYTE_ORDER_MARKS: [&[u8]; 2] = [&[0xff, 0xfe], &[0xfe, 0xff]];
        let has_length = self
            .flags
            .get(1)
            .is_some_and(|flags| flags & HAS_DATA_LENGTH != 0);
        let content = resynchronised(
            self.content
                .get(if has_length { 4 } else { 0 }..)
                .unwrap_or_default(),
        );
        let (encoding, text) = match (self.id.starts_with("COM"), &content[..]) {
            (true, [encoding, _, _, _, text @ ..]) | (false, [encoding, text @ ..]) => {
                (encoding, text)
            }
            _ => return Vec::new(),
        };
        let units = text.chunks(if UTF_16.contains(encoding) { 2 } else { 1 });
        let character = |unit: &[u8]| match *unit {
            [code] | [code, 0] | [0, code] if code.is_ascii() => char::from(code),
            _ => '?',
        };
        let text: String = units
            .filter(|unit| !BYTE_ORDER_MARKS.contains(unit))
            .map(character)
            .collect();
        text.split('\0').take(2).map(String::from).collect()
    }

    /// Gives it this ASCII value. A comment becomes a user-defined text.
    pub fn set_text(&mut self, value: &str) {
        self.content = match self.description() {
            Some(description) => {
                self.id = "TXXX"[..self.id.len()].into();
                format!("\0{description}\0{value}").into()
            }
            None => format!("\0{value}").into(),
        };
        self.flags.fill(0);
    }
}
