//! The fields of an AC-3 or E-AC-3 header (ATSC A/52) that a decoder obeys, and that FFmpeg's does not pass on.

use av::Options;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    pub is_enhanced: bool,
    pub frame_bytes: usize,
    /// Whether the frame is all of the programme: no extension to 7.1, second programme or pair of mono channels.
    pub is_plain: bool,
    /// The level of the dialogue in dB, which a receiver sets its volume by.
    pub dialnorm: i64,
    /// AC-3's codes for the kind of service, for the gains of a downmix, and for matrixed surround.
    service: u32,
    center_mix: Option<u32>,
    surround_mix: Option<u32>,
    dolby_surround: Option<u32>,
}

struct Bits(u64);

impl Bits {
    fn take(&mut self, count: u32) -> u32 {
        let value = self.0 >> (64 - count);
        self.0 <<= count;
        value as u32
    }
}

impl Header {
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let rest = frame.strip_prefix(&[0x0b, 0x77])?.first_chunk()?;
        let bits = Bits(u64::from_be_bytes(*rest));
        match rest[3] >> 3 {
            0..=8 => Self::parse_ac3(bits),
            11..=16 => Self::parse_enhanced(bits),
            _ => None,
        }
    }

    fn parse_ac3(mut bits: Bits) -> Option<Self> {
        const KILOBITS: [usize; 19] =
            [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640];
        let (_checksum, rate_code, size_code) = (bits.take(16), bits.take(2), bits.take(6) as usize);
        let rate = *[48_000, 44_100, 32_000].get(rate_code as usize)?;
        let words = KILOBITS.get(size_code / 2)? * 96_000 / rate + usize::from(rate == 44_100) * (size_code % 2);

        let (_version, service, mode) = (bits.take(5), bits.take(3), bits.take(3));
        let center_mix = matches!(mode, 3 | 5 | 7).then(|| bits.take(2));
        let surround_mix = (mode >= 4).then(|| bits.take(2));
        let dolby_surround = (mode == 2).then(|| bits.take(2));
        let (_lfe, dialnorm) = (bits.take(1), dialnorm(bits.take(5)));
        let (frame_bytes, is_plain) = (2 * words, mode != 0);
        Some(Self {
            is_enhanced: false,
            frame_bytes,
            is_plain,
            dialnorm,
            service,
            center_mix,
            surround_mix,
            dolby_surround,
        })
    }

    fn parse_enhanced(mut bits: Bits) -> Option<Self> {
        const DEPENDENT: u32 = 1;
        let (stream_type, substream, words) = (bits.take(2), bits.take(3), bits.take(11) as usize + 1);
        let (_rate_and_blocks, mode, _lfe_and_version) = (bits.take(4), bits.take(3), bits.take(6));
        (words >= 5).then_some(Self {
            is_enhanced: true,
            frame_bytes: 2 * words,
            is_plain: stream_type != DEPENDENT && substream == 0 && mode != 0,
            dialnorm: dialnorm(bits.take(5)),
            service: 0,
            center_mix: None,
            surround_mix: None,
            dolby_surround: None,
        })
    }

    /// For FFmpeg's encoders, which then take a new `dialnorm` with any frame.
    pub fn encoder_options(&self) -> Options {
        let gain = |code: Option<u32>, gains: [&str; 3]| Some(gains.get(code? as usize)?.to_string());
        let options = [
            ("per_frame_metadata", Some("1".into())),
            ("dialnorm", Some(self.dialnorm.to_string())),
            // The encoder refuses the last three kinds unless they are mono.
            ("audio_service_type", (self.service <= 4).then(|| self.service.to_string())),
            ("center_mixlev", gain(self.center_mix, ["0.7071", "0.5946", "0.5"])),
            ("surround_mixlev", gain(self.surround_mix, ["0.7071", "0.5", "0"])),
            ("dsur_mode", self.dolby_surround.filter(|&code| code < 3).map(|code| code.to_string())),
        ];
        options.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

/// 0 is reserved, and means no attenuation.
fn dialnorm(code: u32) -> i64 {
    if code == 0 { -31 } else { -i64::from(code) }
}
