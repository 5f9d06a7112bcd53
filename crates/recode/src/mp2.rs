//! What an MP2 frame's header (ISO/IEC 11172-3) tells a receiver, beyond its format.

use av::Options;

use crate::bits::FieldReader;

const SYNC_WORD: u32 = 0x7ff;
const LAYER_2: u32 = 2;
const STEREO: u32 = 0;
const DUAL_CHANNEL: u32 = 2;

/// The flags that FFmpeg's decoder does not pass on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    pub has_crc: bool,
    /// Two languages, of which a receiver plays one.
    pub is_dual_channel: bool,
}

impl Header {
    /// Four bytes are enough.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let mut fields = FieldReader::new(frame);
        let sync_word = fields.take(11)?;
        let _version = fields.take(2)?;
        let layer = fields.take(2)?;
        let has_crc = !fields.flag()?;
        let _rates_and_padding = fields.take(8)?;
        let is_dual_channel = fields.take(2)? == DUAL_CHANNEL;
        (sync_word == SYNC_WORD && layer == LAYER_2).then_some(Self {
            has_crc,
            is_dual_channel,
        })
    }

    /// Returns options for TwoLAME, writing this many channels.
    pub fn encoder_options(&self, channels: usize) -> Options {
        let mut options = Options::new();
        if self.has_crc {
            options.push(("error_protection", "1".into()));
        }
        if self.is_dual_channel && channels == 2 {
            options.push(("mode", "dual_channel".into()));
        }
        options
    }
}

/// Marks a frame from an encoder that knows only stereo, which is coded just as two languages are.
pub fn mark_as_dual_channel(frame: &mut [u8]) {
    const MODE_SHIFT: u32 = 6;
    if let Some(byte) = frame
        .get_mut(3)
        .filter(|byte| u32::from(**byte) >> MODE_SHIFT == STEREO)
    {
        *byte |= (DUAL_CHANNEL << MODE_SHIFT) as u8;
    }
}
