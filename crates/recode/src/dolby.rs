//! The bit stream information of AC-3 and E-AC-3 (ATSC A/52, with Annexes D and E). A receiver
//! obeys it, and FFmpeg's decoder does not pass it on.

use av::Options;

use crate::bits::FieldReader;

const SYNC_WORD: u32 = 0x0b77;
/// Values of `acmod`.
const DUAL_MONO: u32 = 0;
const MONO: u32 = 1;
const STEREO: u32 = 2;
const TWO_SURROUNDS: u32 = 6;
/// Values of `bsmod`. From commentary on they are mono, but the last means karaoke if there are
/// more channels.
const COMMENTARY: u32 = 5;
const VOICE_OVER: u32 = 7;
/// Values of `strmtyp`.
const INDEPENDENT: u32 = 0;
const DEPENDENT: u32 = 1;
const CONVERTED: u32 = 2;
/// The `bsid` of AC-3 that has Annex D's fields.
const ALTERNATE_SYNTAX: u32 = 6;
/// The `fscod` of half the usual rates.
const REDUCED_RATE: u32 = 3;
const KILOBITS: [usize; 19] = [
    32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640,
];

/// What the first bytes of a frame tell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    pub is_enhanced: bool,
    pub frame_bytes: usize,
    /// This is true if the frame is an extension to 7.1, or belongs to a second programme.
    pub is_extension: bool,
    /// Two programmes of one channel each, of which a receiver plays one.
    pub is_dual_mono: bool,
}

/// The fields that a receiver acts on. The codes are the standard's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Information {
    /// The level of the dialogue in dB, which a receiver sets its volume by.
    pub dialnorm: i64,
    /// Only dual mono has a second programme, with a dialogue level of its own.
    pub second_dialnorm: Option<i64>,
    service: u32,
    center_mix: Option<u32>,
    surround_mix: Option<u32>,
    preferred_downmix: Option<u32>,
    /// The first is for a matrixed downmix, and the second for a plain one.
    center_mixes: [Option<u32>; 2],
    surround_mixes: [Option<u32>; 2],
    dolby_surround: Option<u32>,
    surround_ex: Option<u32>,
    headphone: Option<u32>,
    copyright: Option<u32>,
    original: Option<u32>,
    has_heavy_compression: bool,
    has_mixing_data: bool,
    has_objects: bool,
}

impl Header {
    /// Eight bytes are enough.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        Self::read(&mut FieldReader::new(frame), frame)
    }

    /// Returns true if the frame is all of one programme.
    pub fn is_plain(&self) -> bool {
        !self.is_extension && !self.is_dual_mono
    }

    fn read(fields: &mut FieldReader<'_>, frame: &[u8]) -> Option<Self> {
        if fields.take(16)? != SYNC_WORD {
            return None;
        }
        match version(frame)? {
            0..=8 => {
                let _checksum = fields.take(16)?;
                let rate = *[48_000, 44_100, 32_000].get(fields.take(2)? as usize)?;
                let size_code = fields.take(6)? as usize;
                let padding = usize::from(rate == 44_100) * (size_code % 2);
                let words = KILOBITS.get(size_code / 2)? * 96_000 / rate + padding;
                let _version_and_service = fields.take(8)?;
                let is_dual_mono = fields.take(3)? == DUAL_MONO;
                Some(Self {
                    is_enhanced: false,
                    frame_bytes: 2 * words,
                    is_extension: false,
                    is_dual_mono,
                })
            }
            11..=16 => {
                let stream_type = fields.take(2)?;
                let substream = fields.take(3)?;
                let words = fields.take(11)? as usize + 1;
                let _rate_and_blocks = fields.take(4)?;
                let is_dual_mono = fields.take(3)? == DUAL_MONO;
                let is_extension = stream_type == DEPENDENT || substream != 0;
                (words >= 5).then_some(Self {
                    is_enhanced: true,
                    frame_bytes: 2 * words,
                    is_extension,
                    is_dual_mono,
                })
            }
            _ => None,
        }
    }
}

/// `bsid` is at the same place in both codecs.
fn version(frame: &[u8]) -> Option<u32> {
    FieldReader::from_bit(frame, 40)?.take(5)
}

fn has_three_fronts(mode: u32) -> bool {
    mode > STEREO && mode % 2 == 1
}

fn has_surrounds(mode: u32) -> bool {
    mode >= 4
}

fn read_dialnorm(fields: &mut FieldReader<'_>) -> Option<i64> {
    // 0 is reserved, and means no attenuation.
    Some(match fields.take(5)? {
        0 => -31,
        code => -i64::from(code),
    })
}

impl Information {
    /// Reads the header of the first frame in these bytes.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let header = Header::parse(frame)?;
        let mut found = Self::default();
        if header.is_enhanced {
            found.read_enhanced(&mut FieldReader::from_bit(frame, 16)?)?;
        } else {
            found.read_ac3(&mut FieldReader::from_bit(frame, 40)?)?;
        }
        Some(found)
    }

    fn read_levels(&mut self, fields: &mut FieldReader<'_>) -> Option<()> {
        self.dialnorm = read_dialnorm(fields)?;
        self.has_heavy_compression = fields.optional(8)?.is_some();
        Some(())
    }

    fn read_ac3(&mut self, fields: &mut FieldReader<'_>) -> Option<()> {
        let version = fields.take(5)?;
        self.service = fields.take(3)?;
        let mode = fields.take(3)?;
        self.center_mix = fields.take_if(has_three_fronts(mode), 2)?;
        self.surround_mix = fields.take_if(has_surrounds(mode), 2)?;
        self.dolby_surround = fields.take_if(mode == STEREO, 2)?;
        let _has_lfe = fields.flag()?;
        self.read_levels(fields)?;
        let _language = fields.optional(8)?;
        let _production = fields.optional(7)?;
        if mode == DUAL_MONO {
            self.second_dialnorm = Some(read_dialnorm(fields)?);
            return Some(());
        }
        self.copyright = Some(fields.take(1)?);
        self.original = Some(fields.take(1)?);
        if version == ALTERNATE_SYNTAX && fields.flag()? {
            self.preferred_downmix = Some(fields.take(2)?);
            for kind in 0..2 {
                self.center_mixes[kind] = Some(fields.take(3)?);
                self.surround_mixes[kind] = Some(fields.take(3)?);
            }
        }
        if version == ALTERNATE_SYNTAX && fields.flag()? {
            self.surround_ex = Some(fields.take(2)?);
            self.headphone = Some(fields.take(2)?);
        }
        Some(())
    }

    fn read_enhanced(&mut self, fields: &mut FieldReader<'_>) -> Option<()> {
        let stream_type = fields.take(2)?;
        let _substream_and_size = fields.take(14)?;
        let rate_code = fields.take(2)?;
        let blocks_code = fields.take(2)? as usize;
        let blocks = if rate_code == REDUCED_RATE {
            6
        } else {
            [1, 2, 3, 6][blocks_code]
        };
        let mode = fields.take(3)?;
        let has_lfe = fields.flag()?;
        let _version = fields.take(5)?;
        self.read_levels(fields)?;
        if mode == DUAL_MONO {
            self.second_dialnorm = Some(read_dialnorm(fields)?);
        }
        if mode == DUAL_MONO || stream_type == DEPENDENT {
            return Some(());
        }

        if fields.flag()? {
            self.read_downmix(fields, mode, has_lfe)?;
            if stream_type == INDEPENDENT {
                self.read_mixing_data(fields, mode, blocks)?;
            }
        }
        if fields.flag()? {
            self.service = fields.take(3)?;
            self.copyright = Some(fields.take(1)?);
            self.original = Some(fields.take(1)?);
            self.dolby_surround = fields.take_if(mode == STEREO, 2)?;
            self.headphone = fields.take_if(mode == STEREO, 2)?;
            self.surround_ex = fields.take_if(mode >= TWO_SURROUNDS, 2)?;
            let _production = fields.optional(8)?;
            let _source_rate = fields.take_if(rate_code != REDUCED_RATE, 1)?;
        }
        let _converter_sync = fields.take_if(stream_type == INDEPENDENT && blocks != 6, 1)?;
        if stream_type == CONVERTED && (blocks == 6 || fields.flag()?) {
            let _old_size = fields.take(6)?;
        }
        // ETSI TS 103 420 flags Atmos in the first byte of the additional information.
        if let Some(_length) = fields.optional(6)? {
            self.has_objects = fields.take(8)? & 1 == 1;
        }
        Some(())
    }

    fn read_downmix(
        &mut self,
        fields: &mut FieldReader<'_>,
        mode: u32,
        has_lfe: bool,
    ) -> Option<()> {
        self.preferred_downmix = fields.take_if(mode > STEREO, 2)?;
        for level in &mut self.center_mixes {
            *level = fields.take_if(has_three_fronts(mode), 3)?;
        }
        for level in &mut self.surround_mixes {
            *level = fields.take_if(has_surrounds(mode), 3)?;
        }
        if has_lfe {
            let _lfe_level = fields.optional(5)?;
        }
        Some(())
    }

    /// How a receiver mixes this programme with another, as it does an audio description.
    fn read_mixing_data(
        &mut self,
        fields: &mut FieldReader<'_>,
        mode: u32,
        blocks: usize,
    ) -> Option<()> {
        let own_scale = fields.optional(6)?;
        let other_scale = fields.optional(6)?;
        let definition_bits = match fields.take(2)? {
            0 => 0,
            1 => 5,
            2 => 12,
            _ => 8 * (fields.take(5)? + 2),
        };
        fields.skip(definition_bits)?;
        let pan = if mode == MONO {
            fields.optional(14)?
        } else {
            None
        };
        self.has_mixing_data = own_scale.or(other_scale).or(pan).is_some();
        if fields.flag()? {
            for _ in 0..blocks {
                let is_there = blocks == 1 || fields.flag()?;
                let _configuration = fields.take_if(is_there, 5)?;
            }
        }
        Some(())
    }

    /// Returns true if one encoder can write both: it takes a new `dialnorm` with any frame, and
    /// the rest when it is opened.
    pub fn shares_encoder_with(&self, other: &Self) -> bool {
        let fixed = |all: &Self| {
            (
                all.service,
                all.dolby_surround,
                all.center_mix,
                all.surround_mix,
            )
        };
        // E-AC-3 may give its other fields only now and then.
        let has_information = self.copyright.is_some() && other.copyright.is_some();
        !has_information || fixed(self) == fixed(other)
    }

    /// Returns options for FFmpeg's encoders, writing this many channels. They read `dialnorm` for
    /// each frame even without `per_frame_metadata`, with which E-AC-3's refuses its own defaults.
    pub fn encoder_options(&self, channels: usize) -> Options {
        const FFMPEG_KARAOKE: u32 = 8;
        const CENTER_GAINS: [&str; 3] = ["0.7071", "0.5946", "0.5"];
        const SURROUND_GAINS: [&str; 3] = ["0.7071", "0.5", "0"];
        const FINER_GAINS: [&str; 8] = [
            "1.4142", "1.1892", "1", "0.8409", "0.7071", "0.5946", "0.5", "0",
        ];
        let gain = |code: Option<u32>, gains: &[&str]| Some(gains.get(code? as usize)?.to_string());
        let unless_reserved =
            |code: Option<u32>| code.filter(|&code| code < 3).map(|code| code.to_string());
        let number = |code: Option<u32>| code.map(|code| code.to_string());
        let service = match self.service {
            VOICE_OVER if channels > 1 => Some(FFMPEG_KARAOKE),
            COMMENTARY.. if channels > 1 => None,
            service => Some(service),
        };
        let options = [
            ("dialnorm", Some(self.dialnorm.to_string())),
            ("audio_service_type", number(service)),
            ("center_mixlev", gain(self.center_mix, &CENTER_GAINS)),
            ("surround_mixlev", gain(self.surround_mix, &SURROUND_GAINS)),
            ("dmix_mode", number(self.preferred_downmix)),
            ("ltrt_cmixlev", gain(self.center_mixes[0], &FINER_GAINS)),
            ("loro_cmixlev", gain(self.center_mixes[1], &FINER_GAINS)),
            ("ltrt_surmixlev", gain(self.surround_mixes[0], &FINER_GAINS)),
            ("loro_surmixlev", gain(self.surround_mixes[1], &FINER_GAINS)),
            ("dsur_mode", unless_reserved(self.dolby_surround)),
            ("dsurex_mode", number(self.surround_ex)),
            ("dheadphone_mode", unless_reserved(self.headphone)),
            ("copyright", number(self.copyright)),
            ("original", number(self.original)),
        ];
        options
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)))
            .collect()
    }

    /// What FFmpeg's encoders cannot write.
    pub fn losses(&self) -> Vec<&'static str> {
        let losses = [
            (
                self.has_heavy_compression,
                "its Dolby gains for heavy compression (compr, for RF or night mode)",
            ),
            (
                self.has_mixing_data,
                "its Dolby levels for mixing with another track",
            ),
            (self.has_objects, "its Atmos objects"),
        ];
        losses
            .into_iter()
            .filter_map(|(applies, loss)| applies.then_some(loss))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bits::FieldWriter;

    fn packed(fields: &[(u32, u32)]) -> Vec<u8> {
        let mut writer = FieldWriter::new();
        for &(bits, value) in fields {
            writer.put(bits, value);
        }
        writer.put_bytes(&[0; 8]);
        writer.finish()
    }

    #[test]
    fn a_description_with_compression_and_mixing_data_keeps_its_service_and_names_the_rest() {
        let start = [
            (16, SYNC_WORD),
            (5, 0),
            (11, 191),
            (4, 3),
            (3, MONO),
            (1, 0),
            (5, 16),
        ];
        let levels = [(5, 23), (1, 1), (8, 0xf0)];
        let mixing = [
            (1, 1),
            (1, 0),
            (1, 1),
            (6, 40),
            (2, 2),
            (12, 0),
            (1, 1),
            (14, 99),
            (1, 0),
        ];
        let visually_impaired = [(1, 1), (3, 2), (2, 3)];
        let frame = packed(&[&start[..], &levels, &mixing, &visually_impaired].concat());

        let found = Information::parse(&frame).unwrap();
        let options = found.encoder_options(1);
        assert!(options.contains(&("audio_service_type", "2".into())));
        assert!(options.contains(&("dialnorm", "-23".into())));
        assert!(found.has_heavy_compression && found.has_mixing_data);
        assert_eq!(found.losses().len(), 2);
        assert_eq!(Header::parse(&frame).unwrap().frame_bytes, 384);
    }

    #[test]
    fn a_frame_that_ends_within_its_information_has_none() {
        let frame = packed(&[
            (16, SYNC_WORD),
            (16, 0),
            (8, 20),
            (5, 8),
            (3, 0),
            (3, STEREO),
        ]);
        assert!(Information::parse(&frame).is_some());
        assert_eq!(Information::parse(&frame[..7]), None);
    }
}
