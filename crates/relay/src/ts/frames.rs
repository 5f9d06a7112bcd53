//! Cuts an elementary stream of audio into its frames, and whatever lies between them.

use av::Codec;
use recode::dolby;

/// Enough to tell any frame's length.
const HEADER_BYTES: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    Mp2,
    /// Layer 1 or 3.
    OtherMpeg,
    Ac3,
    Eac3,
    Adts,
    Latm,
}

/// Bytes that are one frame, or that are none.
pub struct Piece {
    pub framing: Option<Framing>,
    pub bytes: Vec<u8>,
}

enum Found {
    Frame(Framing, usize),
    Unfinished,
    Nothing,
}

#[derive(Default)]
pub struct Framer {
    waiting: Vec<u8>,
    /// This is the framing of the frame that ended where `waiting` starts.
    previous: Option<Framing>,
    /// This is the framing of the last frame, wherever that ended.
    usual: Option<Framing>,
}

impl Framer {
    /// Takes payload, and adds the frames and the junk that it completes.
    pub fn push(&mut self, bytes: &[u8], pieces: &mut Vec<Piece>) {
        self.waiting.extend_from_slice(bytes);
        let mut junk_start = 0;
        let mut at = 0;
        // The first place that may start a frame which has not all come.
        let mut undecided = None;
        while let Some(rest) = self
            .waiting
            .get(at..)
            .filter(|rest| rest.len() >= HEADER_BYTES)
        {
            match self.frame_at(rest) {
                Found::Unfinished if self.previous.is_some() => break,
                Found::Unfinished => undecided = undecided.or(Some(at)),
                // After a loss, a false sync word must not hide the frames that follow it.
                Found::Frame(framing, length)
                    if undecided.is_none() || self.usual == Some(framing) =>
                {
                    let junk = &self.waiting[junk_start..at];
                    pieces.extend((!junk.is_empty()).then(|| Piece {
                        framing: None,
                        bytes: junk.into(),
                    }));
                    pieces.push(Piece {
                        framing: Some(framing),
                        bytes: rest[..length].into(),
                    });
                    at += length;
                    junk_start = at;
                    undecided = None;
                    self.previous = Some(framing);
                    self.usual = Some(framing);
                    continue;
                }
                Found::Frame(..) | Found::Nothing => {}
            }
            at += 1;
            self.previous = None;
        }
        let at = undecided.unwrap_or(at);
        pieces.extend((junk_start < at).then(|| Piece {
            framing: None,
            bytes: self.waiting[junk_start..at].into(),
        }));
        self.waiting.drain(..at);
    }

    fn frame_at(&self, bytes: &[u8]) -> Found {
        let Some((framing, length)) = header(bytes) else {
            return Found::Nothing;
        };
        // A sync word alone may be chance. It has to follow a frame of its kind, or lead to one.
        let follows_on = self.previous == Some(framing);
        if bytes.len() < length + if follows_on { 0 } else { HEADER_BYTES } {
            Found::Unfinished
        } else if follows_on
            || header(&bytes[length..]).is_some_and(|(next, _)| framing.goes_with(next))
        {
            Found::Frame(framing, length)
        } else {
            Found::Nothing
        }
    }

    /// Marks a place where bytes are missing. Returns what was waiting, and if that began a frame,
    /// the length that it should have.
    pub fn interrupt(&mut self) -> Option<(Vec<u8>, Option<usize>)> {
        let bytes = std::mem::take(&mut self.waiting);
        let previous = self.previous.take();
        let length = header(&bytes)
            .filter(|&(framing, _)| previous == Some(framing))
            .map(|(_, length)| length);
        (!bytes.is_empty()).then_some((bytes, length))
    }
}

impl Framing {
    /// E-AC-3 may extend a core of AC-3.
    fn goes_with(self, other: Self) -> bool {
        self == other || self.is_dolby() && other.is_dolby()
    }

    /// The codec of such frames.
    pub fn codec(self) -> Codec {
        match self {
            Self::Mp2 => Codec::MP2,
            Self::OtherMpeg => Codec::MP3,
            Self::Ac3 => Codec::AC3,
            Self::Eac3 => Codec::EAC3,
            Self::Adts => Codec::AAC,
            Self::Latm => Codec::AAC_LATM,
        }
    }

    /// AC-3 or E-AC-3.
    pub fn is_dolby(self) -> bool {
        matches!(self, Self::Ac3 | Self::Eac3)
    }

    /// AAC has two wrappings.
    pub fn is_aac(self) -> bool {
        matches!(self, Self::Adts | Self::Latm)
    }
}

/// Returns true if these bytes are audio of a kind that we know.
pub fn holds_frames(bytes: &[u8]) -> bool {
    let mut pieces = Vec::new();
    Framer::default().push(bytes, &mut pieces);
    pieces
        .iter()
        .filter(|piece| piece.framing.is_some())
        .count()
        > 1
}

/// The kind and the length of the frame that these bytes would start.
fn header(bytes: &[u8]) -> Option<(Framing, usize)> {
    let &[first, second, third, fourth, fifth, sixth] = bytes.first_chunk()?;
    let (framing, length) = match first {
        0x0b => dolby::Header::parse(bytes).map(|header| {
            (
                if header.is_enhanced {
                    Framing::Eac3
                } else {
                    Framing::Ac3
                },
                header.frame_bytes,
            )
        })?,
        0x56 if second & 0xe0 == 0xe0 => (
            Framing::Latm,
            3 + (usize::from(second & 0x1f) << 8 | usize::from(third)),
        ),
        0xff if second & 0xf6 == 0xf0 => (
            Framing::Adts,
            usize::from(fourth & 3) << 11 | usize::from(fifth) << 3 | usize::from(sixth >> 5),
        ),
        0xff if second & 0xf0 == 0xf0 => mpeg_header(second, third)?,
        _ => return None,
    };
    (length >= 7).then_some((framing, length))
}

/// MPEG-1 and MPEG-2 audio (ISO/IEC 11172-3 and 13818-3).
fn mpeg_header(second: u8, third: u8) -> Option<(Framing, usize)> {
    const LAYER_2: [usize; 14] = [
        32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384,
    ];
    const LAYER_3: [usize; 14] = [
        32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320,
    ];
    const HALF_RATE: [usize; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];
    let is_half_rate = second & 0x08 == 0;
    let layer = 4 - (second >> 1 & 3);
    let (table, samples) = match (layer, is_half_rate) {
        (2, false) => (LAYER_2, 1_152),
        (3, false) => (LAYER_3, 1_152),
        (2, true) => (HALF_RATE, 1_152),
        (3, true) => (HALF_RATE, 576),
        _ => return None,
    };
    let kilobits = table.get(usize::from(third >> 4).checked_sub(1)?)?;
    let rate = [44_100, 48_000, 32_000].get(usize::from(third >> 2 & 3))? >> u8::from(is_half_rate);
    let padding = usize::from(third >> 1 & 1);
    Some((
        if layer == 2 {
            Framing::Mp2
        } else {
            Framing::OtherMpeg
        },
        samples / 8 * 1_000 * kilobits / rate + padding,
    ))
}
