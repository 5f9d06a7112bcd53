//! Bit fields, as codecs' standards describe them. Reading past the end gives `None`.

use std::io::Cursor;

use bitstream_io::{BigEndian, BitRead, BitReader, BitWrite, BitWriter};

pub struct FieldReader<'a>(BitReader<Cursor<&'a [u8]>, BigEndian>);

impl<'a> FieldReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(BitReader::new(Cursor::new(bytes)))
    }

    /// Returns `None` if the bytes are too few.
    pub fn from_bit(bytes: &'a [u8], bit: u64) -> Option<Self> {
        let mut fields = Self::new(bytes);
        fields.0.seek_bits(std::io::SeekFrom::Start(bit)).ok()?;
        Some(fields)
    }

    /// Returns the number of bits from the start.
    pub fn position(&mut self) -> Option<u64> {
        self.0.position_in_bits().ok()
    }

    /// The next field, most significant bit first.
    pub fn take(&mut self, bits: u32) -> Option<u32> {
        self.0.read_var(bits).ok()
    }

    /// The next bit.
    pub fn flag(&mut self) -> Option<bool> {
        self.0.read_bit().ok()
    }

    /// Passes over a field.
    pub fn skip(&mut self, bits: u32) -> Option<()> {
        self.0.skip(bits).ok()
    }

    /// Passes on to the next whole byte.
    pub fn align(&mut self) {
        self.0.byte_align();
    }

    /// A field that an earlier flag announces.
    pub fn take_if(&mut self, is_there: bool, bits: u32) -> Option<Option<u32>> {
        if is_there {
            self.take(bits).map(Some)
        } else {
            Some(None)
        }
    }

    /// A field that a flag announces.
    pub fn optional(&mut self, bits: u32) -> Option<Option<u32>> {
        let is_there = self.flag()?;
        self.take_if(is_there, bits)
    }
}

pub struct FieldWriter(BitWriter<Vec<u8>, BigEndian>);

impl FieldWriter {
    pub fn new() -> Self {
        Self(BitWriter::new(Vec::new()))
    }

    /// Only the low bits of `value` are written.
    pub fn put(&mut self, bits: u32, value: u32) {
        let low_bits = u64::from(value) & ((1 << bits) - 1);
        self.0
            .write_var(bits, low_bits)
            .expect("the value fits, and a Vec takes all");
    }

    /// They need not start on a whole byte.
    pub fn put_bytes(&mut self, bytes: &[u8]) {
        self.0.write_bytes(bytes).expect("a Vec takes all");
    }

    /// Zeros fill the last byte.
    pub fn finish(mut self) -> Vec<u8> {
        self.0.byte_align().expect("a Vec takes all");
        self.0.into_writer()
    }
}
