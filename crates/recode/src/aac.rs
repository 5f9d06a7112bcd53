//! AAC in a transport stream (ISO/IEC 14496-3): its two wrappings, and a bit rate that follows the input's.

use av::Options;

/// For FFmpeg's encoder, at about this many bits a second for each channel.
pub fn encoder_options(bit_rate: u32) -> Options {
    let options = [
        ("aac_coder", "fast"),
        // With this coder, noise substitution and intensity stereo add more error than their bits take away.
        ("aac_pns", "0"),
        ("aac_is", "0"),
        // `RateControl` does the steering. The encoder's own codes a quiet frame six times over, to use up its bits.
        ("flags", "+bitexact+qscale"),
    ];
    let bandwidth = ("cutoff", (12_000 + bit_rate / 16).to_string());
    options.map(|(name, value)| (name, value.into())).into_iter().chain([bandwidth]).collect()
}

/// `config` is the encoder's AudioSpecificConfig: the object type, the rate's index, and the channels.
pub fn adts(config: [u8; 2], original: &[u8], frame: &[u8]) -> Vec<u8> {
    let config = u16::from_be_bytes(config);
    let (profile, rate_index, channels) =
        (u64::from(config >> 11) - 1, u64::from(config >> 7 & 0xf), u64::from(config >> 3 & 7));
    let (is_mpeg_2, has_no_checksum, variable_rate) = (u64::from(original[1] >> 3 & 1), 1, 0x7ff);
    let length = 7 + frame.len() as u64;
    let header = 0xfff << 44
        | is_mpeg_2 << 43
        | has_no_checksum << 40
        | profile << 38
        | rate_index << 34
        | channels << 30
        | length << 13
        | variable_rate << 2;
    [&header.to_be_bytes()[1..], frame].concat()
}

/// Every frame has the configuration, so that a decoder can start at any.
pub fn latm(config: [u8; 2], frame: &[u8]) -> Vec<u8> {
    // One programme of one layer, with one frame of any length, and no other data or checksum.
    const MUX_CONFIG_BITS: u32 = 45;
    let (same_framing, variable_rate) = (1, 0xff);
    let mux_config: u64 = same_framing << 42 | u64::from(u16::from_be_bytes(config)) << 13 | variable_rate << 2;

    let length = std::iter::repeat_n(255, frame.len() / 255).chain([(frame.len() % 255) as u8]);
    let (whole_bytes, spare_bits) = (MUX_CONFIG_BITS as usize / 8, MUX_CONFIG_BITS % 8);
    let aligned = (mux_config << (64 - MUX_CONFIG_BITS)).to_be_bytes();
    let (mut element, mut carried) = (aligned[..whole_bytes].to_vec(), aligned[whole_bytes]);
    for byte in length.chain(frame.iter().copied()) {
        element.push(carried | byte >> spare_bits);
        carried = byte << (8 - spare_bits);
    }
    element.push(carried);
    [&(0x2b7 << 13 | element.len() as u32).to_be_bytes()[1..], &element].concat()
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
    /// The encoder's frames are smaller than it is asked for, by about this much.
    const SHORTFALL: f64 = 1.2;

    pub fn allow(&mut self, bytes: usize) {
        self.frames = (self.frames + 1.0).min(Self::AVERAGED_FRAMES);
        self.mean_bytes += (bytes as f64 - self.mean_bytes) / self.frames;
    }

    pub fn spend(&mut self, bytes: usize, allowed: usize) {
        // Room that was not used is gone, and a debt that cannot be repaid is let go.
        let most = self.mean_bytes * Self::REPAID_OVER_FRAMES / 2.0;
        self.debt = (self.debt + bytes as f64 - allowed as f64).clamp(-most / 2.0, most);
    }

    pub fn bytes_to_ask_for(&self) -> f64 {
        Self::SHORTFALL * (self.mean_bytes - self.debt / Self::REPAID_OVER_FRAMES)
    }
}
