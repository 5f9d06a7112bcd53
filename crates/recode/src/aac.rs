//! AAC (ISO/IEC 14496-3): its two wrappings, its reference level, and a bit rate that follows the
//! input's.

use av::Options;

use crate::bits::{FieldReader, FieldWriter};

const ADTS_SYNC_WORD: u32 = 0xfff;
const ADTS_HEADER_BYTES: usize = 7;
const LOAS_SYNC_WORD: u32 = 0x2b7;
/// Kinds of element in a raw data block.
const SINGLE_CHANNEL_ELEMENT: u32 = 0;
const DATA_STREAM_ELEMENT: u32 = 4;
const PROGRAM_CONFIG_ELEMENT: u32 = 5;
const FILL_ELEMENT: u32 = 6;
const END_ELEMENT: u32 = 7;
/// A kind of fill element.
const EXT_DYNAMIC_RANGE: u32 = 11;

/// With `encoder_options`, frames are smaller than the encoder is asked for, by about this much.
pub const SHORTFALL: f64 = 1.2;

/// Returns options for FFmpeg's fast coder, at up to this many bits a second for each channel.
pub fn encoder_options(bit_rate: u32) -> Options {
    let bandwidth = (12_000 + bit_rate / 16).to_string();
    let options = [
        ("aac_coder", "fast"),
        // With this coder, noise substitution and intensity stereo add more error than they save.
        ("aac_pns", "0"),
        ("aac_is", "0"),
        // The encoder's own rate control codes a quiet frame six times over, to use up its bits.
        ("flags", "+bitexact+qscale"),
        ("cutoff", &bandwidth),
    ];
    options.map(|(name, value)| (name, value.into())).into()
}

/// `config` is the encoder's AudioSpecificConfig, and `original` the start of the frame that this
/// one replaces.
pub fn adts(config: [u8; 2], original: &[u8], frame: &[u8]) -> Vec<u8> {
    const VARIABLE_RATE: u32 = 0x7ff;
    let config = u32::from(u16::from_be_bytes(config));
    let object_type = config >> 11;
    let rate_index = config >> 7 & 0xf;
    let channels = config >> 3 & 7;
    let is_mpeg_2 = FieldReader::from_bit(original, 12).and_then(|mut fields| fields.take(1));

    let mut writer = FieldWriter::new();
    writer.put(12, ADTS_SYNC_WORD);
    writer.put(1, is_mpeg_2.unwrap_or(0));
    writer.put(2, 0); // layer
    writer.put(1, 1); // protection_absent
    writer.put(2, object_type.saturating_sub(1));
    writer.put(4, rate_index);
    writer.put(1, 0); // private_bit
    writer.put(3, channels);
    writer.put(4, 0); // marks of copyright
    writer.put(13, (ADTS_HEADER_BYTES + frame.len()) as u32);
    writer.put(11, VARIABLE_RATE);
    writer.put(2, 0); // no further blocks
    writer.put_bytes(frame);
    writer.finish()
}

/// Every frame has the configuration, so that a decoder can start at any.
pub fn latm(config: [u8; 2], frame: &[u8]) -> Vec<u8> {
    const VARIABLE_RATE: u32 = 0xff;
    let mut element = FieldWriter::new();
    element.put(1, 0); // useSameStreamMux
    element.put(1, 0); // audioMuxVersion
    element.put(1, 1); // allStreamsSameTimeFraming
    element.put(13, 0); // one frame, of one programme, of one layer
    element.put_bytes(&config);
    element.put(3, 0); // frameLengthType
    element.put(8, VARIABLE_RATE);
    element.put(2, 0); // no other data, and no checksum
    element.put_bytes(&vec![255; frame.len() / 255]);
    element.put(8, (frame.len() % 255) as u32);
    element.put_bytes(frame);
    let element = element.finish();

    let mut writer = FieldWriter::new();
    writer.put(11, LOAS_SYNC_WORD);
    writer.put(13, element.len() as u32);
    writer.put_bytes(&element);
    writer.finish()
}

/// The channelConfiguration of an ADTS frame, or of a LOAS frame that has one. 1 is mono, though
/// perhaps with parametric stereo.
pub fn stated_channels(frame: &[u8]) -> Option<u32> {
    if FieldReader::new(frame).take(12)? == ADTS_SYNC_WORD {
        return FieldReader::from_bit(frame, 23)?.take(3);
    }
    let mut fields = FieldReader::new(frame);
    let sync_word = fields.take(11)?;
    let _length = fields.take(13)?;
    let has_plain_config = fields.take(2)? == 0;
    let _framing_and_counts = fields.take(14)?;
    let _object_type_and_rate = fields.take(9)?;
    fields
        .take(4)
        .filter(|_| sync_word == LOAS_SYNC_WORD && has_plain_config)
}

/// Returns true if a frame that decodes to two channels has a programme in each. It may have either
/// wrapping, or none.
pub fn is_dual_mono(frame: &[u8], is_he_aac: bool) -> bool {
    let starts_with_single_channel = || {
        let mut fields = raw_data_block(frame)?;
        loop {
            match fields.take(3)? {
                SINGLE_CHANNEL_ELEMENT => return Some(true),
                PROGRAM_CONFIG_ELEMENT => {
                    let _tag_profile_and_rate = fields.take(10)?;
                    return Some(fields.take(4)? + fields.take(4)? + fields.take(4)? == 2);
                }
                kind => skip_side_element(&mut fields, kind)?,
            }
        }
    };
    // One channel of HE-AAC decodes to two as well.
    let may_be_mono = is_he_aac && !matches!(stated_channels(frame), Some(0 | 2));
    !may_be_mono && starts_with_single_channel() == Some(true)
}

/// Passes over the header of ADTS, or of LOAS with plain AAC.
fn raw_data_block(frame: &[u8]) -> Option<FieldReader<'_>> {
    const LOW_COMPLEXITY: u32 = 2;
    let mut fields = FieldReader::new(frame);
    if fields.take(12)? == ADTS_SYNC_WORD {
        let has_crc = fields.take(4)? & 1 == 0;
        return Some(FieldReader::new(
            frame.get(ADTS_HEADER_BYTES + 2 * usize::from(has_crc)..)?,
        ));
    }
    let mut fields = FieldReader::new(frame);
    if fields.take(11)? != LOAS_SYNC_WORD || fields.take(13)? as usize + 3 != frame.len() {
        return Some(FieldReader::new(frame));
    }
    let repeats_config = fields.flag()?;
    if !repeats_config {
        let is_first_version = !fields.flag()?;
        let _framing_and_counts = fields.take(14)?;
        let is_plain = fields.take(5)? == LOW_COMPLEXITY;
        let _rate = fields.take(4)?;
        let lists_channels = fields.take(4)? == 0;
        let _flags_and_buffer = fields.take(14)?;
        let has_other_data = fields.flag()?;
        let _checksum = fields.optional(8)?;
        if !is_first_version || !is_plain || lists_channels || has_other_data {
            return None;
        }
    }
    while fields.take(8)? == 255 {}
    Some(fields)
}

/// Passes over a fill or data element, whose kind has been read. Any other kind gives nothing.
fn skip_side_element(fields: &mut FieldReader<'_>, kind: u32) -> Option<()> {
    let bytes = match kind {
        FILL_ELEMENT => match fields.take(4)? {
            15 => 14 + fields.take(8)?,
            bytes => bytes,
        },
        DATA_STREAM_ELEMENT => {
            let _tag = fields.take(4)?;
            let is_aligned = fields.flag()?;
            let bytes = fields.take(8)?;
            if is_aligned {
                fields.align();
            }
            bytes
        }
        _ => return None,
    };
    fields.skip(8 * bytes)
}

/// The programme reference level, which is to AAC what dialnorm is to AC-3.
///
/// FFmpeg's decoder keeps it to itself. It stands after the channels, whose length only a decoder
/// knows, so it is sought from the end of the frame, and believed once two frames agree.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ReferenceLevel {
    last_seen: Option<u32>,
    /// The level counts in quarters of a dB below full scale.
    believed: Option<u32>,
}

impl ReferenceLevel {
    /// More than this of other data and padding after it hides the level.
    const SEARCHED_BITS: u64 = 8 * 40;

    /// The frame may have either wrapping, or none.
    pub fn observe(&mut self, frame: &[u8]) {
        let Some(end) = end_element(frame) else {
            return;
        };
        let starts = end.saturating_sub(Self::SEARCHED_BITS)..end;
        let mut likely = starts
            .rev()
            .filter(|&start| starts_like_dynamic_range(frame, start));
        if let Some(level) = likely.find_map(|start| level_at(frame, start, end)) {
            if self.last_seen == Some(level) {
                self.believed = Some(level);
            }
            self.last_seen = Some(level);
        }
    }

    /// States this loudness instead, if the frames have a level.
    pub fn replace(&mut self, lufs: f32) {
        self.believed = self
            .believed
            .and(Some(((-4.0 * lufs).round() as u32).min(127)));
    }

    /// Returns true if the frames have one.
    pub fn is_known(&self) -> bool {
        self.believed.is_some()
    }

    /// A raw data block with the level at its end.
    pub fn added_to(&self, block: &[u8]) -> Vec<u8> {
        let Some((level, end)) = self.believed.zip(end_element(block)) else {
            return block.to_vec();
        };
        let whole_bytes = end as usize / 8;
        let spare_bits = end as u32 % 8;
        let mut writer = FieldWriter::new();
        writer.put_bytes(&block[..whole_bytes]);
        writer.put(
            spare_bits,
            u32::from(block[whole_bytes]) >> (8 - spare_bits),
        );
        writer.put(3, FILL_ELEMENT);
        writer.put(4, 3); // bytes
        writer.put(4, EXT_DYNAMIC_RANGE);
        writer.put(4, 1); // of the four optional parts, only the level
        writer.put(7, level);
        writer.put(1, 0); // reserved
        writer.put(8, 0); // a gain of 0 dB
        writer.put(3, END_ELEMENT);
        writer.finish()
    }
}

/// The bit at which the last element starts. Only zeros follow it.
fn end_element(frame: &[u8]) -> Option<u64> {
    let last = frame.iter().rposition(|&byte| byte != 0)?;
    let start = (8 * (last as u64 + 1) - u64::from(frame[last].trailing_zeros())).checked_sub(3)?;
    (FieldReader::from_bit(frame, start)?.take(3)? == END_ELEMENT).then_some(start)
}

/// A quick test, since it is made at every bit.
fn starts_like_dynamic_range(frame: &[u8], start: u64) -> bool {
    let Some(&[a, b, c]) = frame[start as usize / 8..].first_chunk() else {
        return false;
    };
    let bits = u32::from_be_bytes([a, b, c, 0]) << (start % 8);
    bits >> 29 == FILL_ELEMENT && bits >> 21 & 0xf == EXT_DYNAMIC_RANGE
}

/// The level, if dynamic range information with one starts there, and whole elements lead from it
/// to the `end`.
fn level_at(frame: &[u8], start: u64, end: u64) -> Option<u32> {
    let mut fields = FieldReader::from_bit(frame, start + 3)?;
    let bytes = fields.take(4)?;
    let payload_end = fields.position()? + 8 * u64::from(bytes);
    let _kind = fields.take(4)?;
    let _program_tag = fields.optional(8)?;
    while fields.flag()? {
        let _excluded_channels = fields.take(7)?;
    }
    let bands = fields
        .optional(8)?
        .map(|increment_and_scheme| 1 + (increment_and_scheme >> 4));
    fields.skip(8 * bands.unwrap_or(0))?; // the bands' tops
    let level = fields.optional(8)?? >> 1;
    fields.skip(8 * bands.unwrap_or(1))?; // their gains
    if fields.position()? != payload_end {
        return None;
    }

    while fields.position()? < end {
        let kind = fields.take(3)?;
        skip_side_element(&mut fields, kind)?;
    }
    (fields.position()? == end).then_some(level)
}

/// Steers the encoder so that, over a few seconds, its frames take the room that the input's did.
#[derive(Default)]
pub struct RateControl {
    frames: f64,
    mean_bytes: f64,
    /// Bytes that the new frames have taken beyond the old ones.
    debt: f64,
}

impl RateControl {
    const AVERAGED_FRAMES: f64 = 100.0;
    const REPAID_OVER_FRAMES: f64 = 12.0;

    /// Takes the size of each old frame.
    pub fn allow(&mut self, bytes: usize) {
        self.frames = (self.frames + 1.0).min(Self::AVERAGED_FRAMES);
        self.mean_bytes += (bytes as f64 - self.mean_bytes) / self.frames;
    }

    /// Takes the size of each new frame, and of the old one.
    pub fn spend(&mut self, bytes: usize, allowed: usize) {
        // Room that was not used is gone, and a debt that cannot be repaid is let go.
        let most = self.mean_bytes * Self::REPAID_OVER_FRAMES / 2.0;
        self.debt = (self.debt + bytes as f64 - allowed as f64).clamp(-most / 2.0, most);
    }

    /// Returns the size to ask of the next frame.
    pub fn bytes_to_ask_for(&self) -> f64 {
        SHORTFALL * (self.mean_bytes - self.debt / Self::REPAID_OVER_FRAMES)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise_block(random: &mut fastrand::Rng) -> Vec<u8> {
        let mut writer = FieldWriter::new();
        for _ in 0..random.usize(400..3_000) {
            writer.put(1, random.u32(0..2));
        }
        writer.put(3, END_ELEMENT);
        writer.finish()
    }

    #[test]
    fn a_level_that_was_added_is_found_in_either_wrapping() {
        let mut random = fastrand::Rng::with_seed(1);
        let level = ReferenceLevel {
            last_seen: Some(92),
            believed: Some(92),
        };
        let config = [0x11, 0x90];
        for _ in 0..50 {
            let block = level.added_to(&noise_block(&mut random));
            let mut found = ReferenceLevel::default();
            found.observe(&adts(config, &[0xff, 0xf1], &block));
            assert!(!found.is_known());
            found.observe(&latm(config, &block));
            assert_eq!(found, level);
            assert_eq!(stated_channels(&latm(config, &block)), Some(2));
        }
    }

    #[test]
    fn the_level_goes_before_the_end_of_a_padded_block() {
        let level = ReferenceLevel {
            last_seen: Some(92),
            believed: Some(92),
        };
        let block = noise_block(&mut fastrand::Rng::with_seed(3));
        let padded = [block.as_slice(), &[0; 30]].concat();
        assert_eq!(level.added_to(&padded), level.added_to(&block));
        assert!(level.added_to(&padded).len() > block.len());
    }

    #[test]
    fn no_level_is_found_in_frames_that_have_none() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut found = ReferenceLevel::default();
        for _ in 0..5_000 {
            found.observe(&noise_block(&mut random));
        }
        assert!(!found.is_known());
    }
}
