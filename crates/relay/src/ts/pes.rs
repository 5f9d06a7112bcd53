//! The header of a PES packet, which may come in pieces.

use bitstream_io::{BigEndian, BitRead, BitReader};

const START_CODE: [u8; 3] = [0, 0, 1];
/// The fixed part ends with the length of the rest of the header.
const FIXED_BYTES: usize = 9;
/// The length field counts from here.
const LENGTH_END: usize = 6;
const SCRAMBLING_CONTROL: u8 = 0x30;
const HAS_PTS: u8 = 0x80;

/// Returns true if a PES packet starts here, as far as these bytes can tell.
pub fn starts_here(payload: &[u8]) -> bool {
    payload.starts_with(&START_CODE[..payload.len().min(START_CODE.len())])
}

/// Reads the `PES_scrambling_control`, in the payload that starts a PES packet.
pub fn is_scrambled(payload: &[u8]) -> bool {
    payload
        .get(LENGTH_END)
        .is_some_and(|flags| flags & SCRAMBLING_CONTROL != 0)
}

#[derive(Default)]
pub struct Header(Vec<u8>);

impl Header {
    /// Takes what belongs to the header, and returns the rest.
    pub fn take_from<'a>(&mut self, mut payload: &'a [u8]) -> &'a [u8] {
        while !self.is_whole() && !payload.is_empty() {
            let missing = self.expected_bytes() - self.0.len();
            let (own, rest) = payload.split_at(missing.min(payload.len()));
            self.0.extend_from_slice(own);
            payload = rest;
        }
        payload
    }

    fn expected_bytes(&self) -> usize {
        FIXED_BYTES + self.0.get(FIXED_BYTES - 1).map_or(0, |&rest| rest.into())
    }

    /// Returns true if all of its optional fields have come.
    pub fn is_whole(&self) -> bool {
        self.0.len() == self.expected_bytes()
    }

    /// Its length so far.
    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    /// An audio PES packet says how much follows its header, though it need not.
    pub fn content_bytes(&self) -> Option<usize> {
        let &[.., high, low] = self.0.first_chunk::<LENGTH_END>()?;
        let stated = usize::from(u16::from_be_bytes([high, low]));
        (LENGTH_END + stated)
            .checked_sub(self.0.len())
            .filter(|_| stated > 0 && self.is_whole())
    }

    /// Returns the time in ticks of 90 kHz.
    pub fn presentation_time(&self) -> Option<u64> {
        let stamp = self
            .0
            .get(FIXED_BYTES..)
            .filter(|_| self.0[FIXED_BYTES - 2] & HAS_PTS != 0)?;
        let mut reader = BitReader::endian(stamp, BigEndian);
        reader.skip(4).ok()?;
        let mut ticks = 0;
        for bits in [3, 15, 15] {
            ticks = ticks << bits | reader.read_var::<u64>(bits).ok()?;
            let _marker = reader.read_bit().ok()?;
        }
        Some(ticks)
    }

    /// The whole PES packet. The header has to be whole.
    pub fn with_content(self, content: &[u8]) -> Vec<u8> {
        let mut bytes = self.0;
        bytes.extend_from_slice(content);
        // 0 means that the next packet's start ends it.
        let length = u16::try_from(bytes.len() - LENGTH_END).unwrap_or(0);
        bytes[LENGTH_END - 2..LENGTH_END].copy_from_slice(&length.to_be_bytes());
        bytes
    }
}
