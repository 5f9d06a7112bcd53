//! Which codec a filtered track gets, and at what settings: its own, wherever that is possible.

use anyhow::{Context, Result, ensure};
use av::{Arrangement, Codec, Depth, Encoder, EncoderSettings, Format, PcmFormat, StreamInfo};
use recode::policy::{self, LOSSLESS_ENCODERS, Policy};
use recode::{aac, encoders};

use super::survey::{TrackFormat, TrackSurvey};
use crate::container::{Container, Purpose};
use crate::options::Options;

const COMMON_KILOBITS: [u32; 12] = [
    1_536, 1_024, 640, 512, 448, 384, 320, 256, 224, 192, 160, 128,
];
/// Dolby Digital holds no more.
const MOST_AC3_CHANNELS: usize = 6;

/// Formats of these names would hold other codecs too, but few players expect them to.
const NAMED_AFTER_CODEC: [&str; 3] = ["ogg", "opus", "spx"];
const NAMED_AFTER_PCM: [&str; 6] = ["wav", "w64", "aif", "aiff", "au", "caf"];

pub struct Request<'a> {
    pub options: &'a Options,
    /// This is true if the output's extension differs from the input's.
    pub is_renamed: bool,
    pub container: &'a Container,
    pub stream: &'a StreamInfo,
    pub survey: &'a TrackSurvey,
    /// This is the audio's format as it leaves the filters.
    pub pcm: PcmFormat,
    /// What the bit rate is multiplied by, for an encoder that has fallen short of it.
    pub rate_correction: f64,
}

pub struct Choice {
    pub encoder: Encoder,
    pub settings: EncoderSettings,
    pub stream: StreamInfo,
    pub notes: Vec<String>,
}

type Open = fn(&EncoderSettings, PcmFormat) -> Option<Encoder>;

impl Request<'_> {
    /// The encoder and its settings, with notes on what differs from the input.
    pub fn choose(&self) -> Result<Choice> {
        let extension = &self.container.extension;
        let mut choice = match &self.options.codec {
            _ if self.stream.arrangement() != Arrangement::Speakers => {
                self.choose_without_speakers()?
            }
            Some(name) => {
                let encoder = Codec::named(name).and_then(best_encoder).unwrap_or(name);
                ensure!(
                    av::codec_of_encoder(encoder).is_some(),
                    "FFmpeg has no audio encoder called '{name}'"
                );
                self.attempt(encoder, encoders::open_nearest)
                    .with_context(|| {
                        format!(".{extension} cannot hold {name}{}", self.at_bit_rate())
                    })?
            }
            None => self.choose_freely().with_context(|| {
                format!(
                    ".{extension} cannot hold this audio{}: try .mkv or .wav",
                    self.at_bit_rate()
                )
            })?,
        };
        choice.notes = self.changes(&choice);
        Ok(choice)
    }

    fn at_bit_rate(&self) -> String {
        self.options
            .bit_rate
            .map(|rate| format!(" at {} kbit/s", rate / 1_000))
            .unwrap_or_default()
    }

    fn choose_freely(&self) -> Option<Choice> {
        let extension = self.container.extension.as_str();
        let nearest = |codec| self.attempt(best_encoder(codec)?, encoders::open_nearest);
        // FFmpeg may have no encoder for a format's usual codec, as for 3GP's.
        let usual = || {
            self.container
                .usual_audio_codec()
                .and_then(nearest)
                .or_else(|| nearest(Codec::AAC))
        };
        match self.container.purpose {
            Purpose::Sidecar => return self.choose_for_sidecar(),
            Purpose::Splice => {
                // A player that could play the file without transcoding still can.
                let keeps_codec = !self.is_lossless() && self.codec() != Codec::DTS;
                let own = self
                    .own_encoder()
                    .filter(|_| keeps_codec)
                    .and_then(|encoder| self.attempt(encoder, encoders::open_exact));
                // Few players take FLAC in MP4.
                let alac = || {
                    (self.container.format() == Format::Mp4 && self.is_lossless())
                        .then(|| self.lossless(|codec| codec == Codec::ALAC))?
                };
                return own
                    .or_else(alac)
                    .or_else(|| self.choose_for_sidecar())
                    .or_else(usual);
            }
            Purpose::Copy => {}
        }
        if self.is_renamed && NAMED_AFTER_CODEC.contains(&extension) {
            return usual();
        }
        if self.is_renamed && NAMED_AFTER_PCM.contains(&extension) {
            return self.lossless(|codec| codec.bits_per_sample() > 0);
        }

        let own = || self.attempt(self.own_encoder()?, encoders::open_exact);
        let lossless = || self.lossless(|_| true);
        let own_opens = self
            .own_encoder()
            .and_then(|encoder| encoders::open_exact(&self.settings(encoder)?, self.pcm))
            .is_some();
        let preferred = if Policy::of(self.codec()).is_last_resort {
            lossless().or_else(own)
        } else if own_opens && !self.is_lossless() && self.container.format() != Format::Matroska {
            // Only the container is in the way, and a lossless copy of lossy audio would be large
            // for nothing.
            own().or_else(usual).or_else(lossless)
        } else {
            own().or_else(lossless)
        };
        preferred.or_else(|| nearest(self.codec())).or_else(usual)
    }

    /// Opus keeps its mapping family, and PCM need not name its channels. Any other codec would
    /// call them speakers.
    fn choose_without_speakers(&self) -> Result<Choice> {
        let is_wanted = |encoder: &&str| {
            let codec = av::codec_of_encoder(encoder).map(Codec::name);
            self.options
                .codec
                .as_deref()
                .is_none_or(|name| name == *encoder || Some(name) == codec)
        };
        let arrangement = self.stream.arrangement().name().unwrap_or_default();
        ["libopus", "pcm_s16le"]
            .into_iter()
            .filter(is_wanted)
            .find_map(|encoder| self.attempt(encoder, encoders::open_unlabelled))
            .with_context(|| format!("that format would take the {arrangement} channels for speakers: choose Opus or .wav"))
    }

    /// Dolby Digital is quick to encode, and every TV and media centre plays it.
    fn choose_for_sidecar(&self) -> Option<Choice> {
        let lossless = || self.lossless(|_| true);
        if self.is_lossless() || self.pcm.channels > MOST_AC3_CHANNELS {
            return lossless();
        }
        let codec = if self.codec() == Codec::EAC3 {
            Codec::EAC3
        } else {
            Codec::AC3
        };
        self.attempt(best_encoder(codec)?, encoders::open_nearest)
            .or_else(lossless)
    }

    fn is_lossless(&self) -> bool {
        self.survey.profile.is_lossless()
    }

    /// LATM is a wrapping of AAC, which the muxer chooses.
    fn codec(&self) -> Codec {
        self.stream.codec().unwrapped()
    }

    fn own_encoder(&self) -> Option<&'static str> {
        // FFmpeg writes only the core of DTS.
        best_encoder(self.codec()).filter(|_| !self.survey.profile.is_beyond_dts_core())
    }

    /// The first codec that keeps every bit, or else the one that keeps most.
    fn lossless(&self, is_allowed: impl Fn(Codec) -> bool) -> Option<Choice> {
        let mut best: Option<Choice> = None;
        for encoder in LOSSLESS_ENCODERS
            .into_iter()
            .filter(|name| av::codec_of_encoder(name).is_some_and(&is_allowed))
        {
            let Some(choice) = self.attempt(encoder, encoders::open_exact) else {
                continue;
            };
            if self.keeps_every_bit(&choice.encoder) {
                return Some(choice);
            }
            best = best
                .filter(|best| best.encoder.significant_bits() >= choice.encoder.significant_bits())
                .or(Some(choice));
        }
        best
    }

    fn keeps_every_bit(&self, encoder: &Encoder) -> bool {
        let (depth, bits) = self.depth_to_keep();
        let is_float = |depth| depth >= Depth::F32;
        encoder.significant_bits() >= bits && is_float(encoder.pcm().depth) == is_float(depth)
    }

    /// Lossy audio has no depth, and gets a CD's.
    fn depth_to_keep(&self) -> (Depth, u32) {
        let depth = self.survey.format.pcm.depth;
        let stated = self.survey.significant_bits;
        match depth {
            _ if !self.is_lossless() => (Depth::S16, 16),
            Depth::S16 | Depth::S32 if stated > 0 => (depth, stated),
            _ => (depth, 8 * depth.bytes() as u32),
        }
    }

    fn attempt(&self, encoder: &str, open: Open) -> Option<Choice> {
        let exact = self.settings(encoder)?;
        let mut rates = vec![exact.bit_rate];
        if self.options.bit_rate.is_none() && exact.bit_rate > 0 {
            // A bit rate that was only measured may be one that the encoder does not have, or above
            // all that it has.
            let usual = Policy::of_encoder(encoder).usual_bit_rate(self.pcm);
            rates.extend(
                COMMON_KILOBITS
                    .map(|kilobits| 1_000 * kilobits)
                    .into_iter()
                    .filter(|rate| (usual..exact.bit_rate).contains(rate)),
            );
            rates.push(usual);
        }
        let (settings, encoder) = rates.into_iter().find_map(|bit_rate| {
            let settings = EncoderSettings {
                bit_rate,
                ..exact.clone()
            };
            let encoder = open(&settings, self.pcm)?;
            Some((settings, encoder))
        })?;
        let stream = encoder.describe(self.stream).ok()?;
        self.container.holds(&stream, &[]).then_some(Choice {
            encoder,
            settings,
            stream,
            notes: Vec::new(),
        })
    }

    fn settings(&self, encoder: &str) -> Option<EncoderSettings> {
        let codec = av::codec_of_encoder(encoder)?;
        let format = self.survey.format;
        let is_own = codec == self.codec();
        let is_lossless = codec.is_lossless();
        let (depth, significant_bits) = if is_lossless {
            self.depth_to_keep()
        } else {
            (self.pcm.depth, 0)
        };
        let bit_rate = match self.options.bit_rate {
            _ if is_lossless => 0,
            Some(bit_rate) => bit_rate,
            None if is_own && format.bit_rate > 0 && !self.is_lossless() => {
                self.own_bit_rate(format)
            }
            None => Policy::of(codec).usual_bit_rate(self.pcm),
        };

        let mut options = format.metadata.encoder_options(encoder, self.pcm.channels);
        let block_bytes = self.stream.parameters().block_align as u32;
        match codec {
            Codec::MP3 if is_own && self.survey.has_variable_bit_rate => {
                options.push(("abr", "1".into()))
            }
            // Its channels are listed one by one, and any of them may be more than an LFE channel
            // can hold.
            Codec::AAC
                if is_own
                    && format.pcm.mask == 0
                    && self.pcm == format.pcm
                    && self.pcm.channels > 2 =>
            {
                options.push(("aac_pce", "1".into()))
            }
            // Unconstrained, it would exceed a rate that was itself measured.
            Codec::OPUS => {
                options.push(("vbr", "constrained".into()));
                let family = self
                    .stream
                    .opus_mapping_family()
                    .filter(|_| self.stream.arrangement() != Arrangement::Speakers);
                options.extend(family.map(|family| ("mapping_family", family.to_string())));
            }
            Codec::ADPCM_MS | Codec::ADPCM_IMA_WAV if is_own && block_bytes.is_power_of_two() => {
                options.push(("block_size", block_bytes.to_string()))
            }
            _ => {}
        }
        // Above this rate FFmpeg's fast coder is as good as its default, at a fraction of the time.
        const FAST_AAC_BIT_RATE: u32 = 60_000;
        let channel_rate = bit_rate / self.pcm.channels as u32;
        if encoder == "aac"
            && self.container.purpose == Purpose::Splice
            && self.options.bit_rate.is_none()
            && channel_rate >= FAST_AAC_BIT_RATE
        {
            options.extend(aac::encoder_options(channel_rate));
            let asked = (aac::SHORTFALL * f64::from(bit_rate)) as u32;
            options.push(("b", asked.to_string()));
        }
        let pcm = PcmFormat { depth, ..self.pcm };
        let global_header = self.container.muxer.needs_global_headers();
        Some(EncoderSettings {
            encoder: encoder.into(),
            pcm,
            bit_rate,
            significant_bits,
            global_header,
            options,
        })
    }

    fn own_bit_rate(&self, format: TrackFormat) -> u32 {
        let growth = u64::from(policy::growth(self.survey.profile));
        let more_channels = self.pcm.channels.max(format.pcm.channels) as u64;
        let bit_rate =
            u64::from(format.bit_rate) * growth * more_channels / format.pcm.channels as u64;
        (bit_rate as f64 * self.rate_correction) as u32
    }

    fn changes(&self, choice: &Choice) -> Vec<String> {
        let new = choice.encoder.codec();
        let written = choice.encoder.pcm();
        let bits = choice.encoder.significant_bits();
        let profile = self.survey.profile;
        let own = if profile.is_beyond_dts_core() {
            profile.name()
        } else {
            self.codec().name()
        };

        let mut changes = Vec::new();
        if new != self.codec() {
            if self.options.codec.is_none() && !self.container.is_audio_only() {
                changes.push(format!("wrote the {own} audio as {}", new.name()));
            }
        } else if profile.is_he_aac() {
            let rate = if self.options.bit_rate.is_none() {
                ", at twice the bit rate"
            } else {
                ""
            };
            // FFmpeg decodes mono HE-AAC as stereo.
            let channels = if written.channels == 2 {
                ", in two channels"
            } else {
                ""
            };
            changes.push(format!(
                "wrote the HE-AAC audio as plain AAC{rate}{channels}"
            ));
        } else if !profile.is_plain() {
            changes.push(format!(
                "wrote the {} audio as plain {}",
                profile.name(),
                new.name()
            ));
        }
        if new.is_lossless() && bits < self.depth_to_keep().1 {
            changes.push(format!("rounded the audio to {bits} bits"));
        }
        if written.rate != self.pcm.rate {
            changes.push(format!(
                "resampled from {} to {} Hz",
                self.pcm.rate, written.rate
            ));
        }
        if written.channels != self.pcm.channels {
            changes.push(format!(
                "mixed {} channels to {}",
                self.pcm.channels, written.channels
            ));
        }
        changes
    }
}

fn best_encoder(codec: Codec) -> Option<&'static str> {
    Policy::of(codec).file_encoder()
}
