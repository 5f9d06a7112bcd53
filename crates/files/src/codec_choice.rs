//! Which codec a filtered track gets, and at what settings: its own, wherever that is possible.

use anyhow::{Context, Result, ensure};

use super::container::{Container, Family, extension_of};
use super::job::Job;
use super::survey::{AudioFormat, TrackSurvey};
use av::{Codec, Depth, Encoder, EncoderSettings, Sound, StreamInfo};
use recode::encoders;

const LOSSLESS: &str = "flac alac wavpack pcm_s16le pcm_s24le pcm_s32le pcm_f32le pcm_f64le pcm_s16be pcm_s24be \
                        pcm_s32be pcm_f32be pcm_f64be pcm_bluray pcm_dvd truehd tta";
/// Formats of these names would hold other codecs too, but few players expect them to.
const NAMED_AFTER_CODEC: [&str; 3] = ["ogg", "opus", "spx"];
const NAMED_AFTER_PCM: [&str; 6] = ["wav", "w64", "aif", "aiff", "au", "caf"];

pub struct Request<'a> {
    pub job: &'a Job<'a>,
    pub container: &'a Container,
    pub stream: &'a StreamInfo,
    pub survey: &'a TrackSurvey,
    /// As it leaves the filters.
    pub sound: Sound,
}

pub struct Choice {
    pub encoder: Encoder,
    pub settings: EncoderSettings,
    pub stream: StreamInfo,
    pub notes: Vec<String>,
}

type Open = fn(&EncoderSettings, Sound) -> Option<Encoder>;

impl Request<'_> {
    pub fn choose(&self) -> Result<Choice> {
        let extension = &self.container.extension;
        let mut choice = match &self.job.options.codec {
            Some(name) => {
                let encoder = Codec::named(name).and_then(best_encoder).unwrap_or(name);
                ensure!(av::codec_of_encoder(encoder).is_some(), "FFmpeg has no audio encoder called '{name}'");
                self.attempt(encoder, encoders::open_nearest)
                    .with_context(|| format!(".{extension} cannot hold {name}{}", self.at_bit_rate()))?
            }
            None => self.choose_freely().with_context(|| {
                format!(".{extension} cannot hold this audio{}: try .mkv or .wav", self.at_bit_rate())
            })?,
        };
        choice.notes = self.changes(&choice);
        Ok(choice)
    }

    fn at_bit_rate(&self) -> String {
        self.job.options.bitrate.map(|rate| format!(" at {} kbit/s", rate / 1_000)).unwrap_or_default()
    }

    fn choose_freely(&self) -> Option<Choice> {
        let extension = self.container.extension.as_str();
        let is_renamed = extension != extension_of(&self.job.input);
        let usual = || self.attempt(best_encoder(self.container.usual_audio_codec()?)?, encoders::open_nearest);
        if is_renamed && NAMED_AFTER_CODEC.contains(&extension) {
            return usual();
        }
        if is_renamed && NAMED_AFTER_PCM.contains(&extension) {
            return self.lossless(|name| name.starts_with("pcm_"));
        }

        let own = || self.attempt(self.own_encoder()?, encoders::open_exact);
        let lossless = || self.lossless(|_| true);
        let own_opens =
            self.own_encoder().and_then(|encoder| encoders::open_exact(&self.settings(encoder)?, self.sound)).is_some();
        match self.stream.codec().name() {
            // FFmpeg's encoders of these are experimental, and not always lossless.
            "truehd" | "mlp" => lossless().or_else(own),
            // Only the container is in the way, and a lossless copy of lossy audio would be large for nothing.
            _ if own_opens && !self.is_lossless() && self.container.family() != Family::Matroska => {
                own().or_else(usual).or_else(lossless)
            }
            _ => own().or_else(lossless),
        }
        .or_else(|| self.attempt(best_encoder(self.codec())?, encoders::open_nearest))
        .or_else(usual)
    }

    fn is_lossless(&self) -> bool {
        let codec = self.stream.codec();
        if codec.name() == "dts" { self.survey.profile.starts_with("DTS-HD MA") } else { codec.is_lossless() }
    }

    /// LATM is a wrapping of AAC, which the muxer chooses.
    fn codec(&self) -> Codec {
        let own = self.stream.codec();
        Codec::named("aac").filter(|_| own.name() == "aac_latm").unwrap_or(own)
    }

    fn own_encoder(&self) -> Option<&'static str> {
        // FFmpeg writes only the core of DTS.
        best_encoder(self.codec()).filter(|_| !self.survey.profile.starts_with("DTS-HD"))
    }

    /// The first codec that keeps every bit, or else the one that keeps most.
    fn lossless(&self, is_allowed: impl Fn(&str) -> bool) -> Option<Choice> {
        let mut best: Option<Choice> = None;
        for encoder in LOSSLESS.split_whitespace().filter(|name| is_allowed(name)) {
            let Some(choice) = self.attempt(encoder, encoders::open_exact) else { continue };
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
        encoder.significant_bits() >= bits && is_float(encoder.sound().depth) == is_float(depth)
    }

    /// Lossy audio has no depth, and gets a CD's.
    fn depth_to_keep(&self) -> (Depth, u32) {
        let (depth, stated) = (self.survey.format.sound.depth, self.survey.significant_bits);
        match depth {
            _ if !self.is_lossless() => (Depth::S16, 16),
            Depth::S16 | Depth::S32 if stated > 0 => (depth, stated),
            _ => (depth, 8 * depth.bytes() as u32),
        }
    }

    fn attempt(&self, encoder: &str, open: Open) -> Option<Choice> {
        let exact = self.settings(encoder)?;
        // A bit rate that was only measured may be one that the encoder does not have.
        let fallback = EncoderSettings { bit_rate: usual_bit_rate(encoder, self.sound), ..exact.clone() };
        let candidates = [Some(exact), self.job.options.bitrate.is_none().then_some(fallback)];
        let (settings, encoder) = candidates.into_iter().flatten().find_map(|settings| {
            let encoder = open(&settings, self.sound)?;
            Some((settings, encoder))
        })?;
        let stream = encoder.describe(self.stream).ok()?;
        self.container.holds(&stream, &[]).then_some(Choice { encoder, settings, stream, notes: Vec::new() })
    }

    fn settings(&self, encoder: &str) -> Option<EncoderSettings> {
        let (codec, format) = (av::codec_of_encoder(encoder)?, self.survey.format);
        let is_own = codec == self.codec();
        let is_lossless = codec.is_lossless() && codec.name() != "dts";
        let (depth, significant_bits) = if is_lossless { self.depth_to_keep() } else { (self.sound.depth, 0) };
        let bit_rate = match self.job.options.bitrate {
            _ if is_lossless => 0,
            Some(bit_rate) => bit_rate,
            None if is_own && format.bit_rate > 0 && !self.is_lossless() => self.own_bit_rate(format),
            None => usual_bit_rate(encoder, self.sound),
        };

        let mut options = format
            .ac3
            .filter(|_| codec.name().ends_with("ac3"))
            .map(|header| header.encoder_options())
            .unwrap_or_default();
        let block_bytes = self.stream.parameters().block_align as u32;
        match encoder {
            "libmp3lame" if is_own && self.survey.has_variable_bit_rate => options.push(("abr", "1".into())),
            // Its channels are listed one by one, and any of them may be more than an LFE channel can hold.
            "aac" if is_own && format.sound.mask == 0 && self.sound == format.sound && self.sound.channels > 2 => {
                options.push(("aac_pce", "1".into()))
            }
            // Unconstrained, it would exceed a rate that was itself measured.
            "libopus" => options.push(("vbr", "constrained".into())),
            "adpcm_ms" | "adpcm_ima_wav" if is_own && block_bytes.is_power_of_two() => {
                options.push(("block_size", block_bytes.to_string()))
            }
            _ => {}
        }
        let (sound, global_header) = (Sound { depth, ..self.sound }, self.container.muxer.needs_global_headers());
        Some(EncoderSettings { encoder: encoder.into(), sound, bit_rate, significant_bits, global_header, options })
    }

    fn own_bit_rate(&self, format: AudioFormat) -> u32 {
        // FFmpeg writes plain AAC, which needs twice the bits for the same sound.
        let for_profile = if self.survey.profile.starts_with("HE-AAC") { 2 } else { 1 };
        let more_channels = self.sound.channels.max(format.sound.channels) as u64;
        (u64::from(format.bit_rate) * for_profile * more_channels / format.sound.channels as u64) as u32
    }

    fn changes(&self, choice: &Choice) -> Vec<String> {
        let (own, new, written) = (self.codec().name(), choice.encoder.codec(), choice.encoder.sound());
        let (is_asked, bits) = (self.job.options.codec.is_some(), choice.encoder.significant_bits());
        let is_he_aac =
            self.survey.profile.starts_with("HE-AAC") && new.name() == "aac" && self.job.options.bitrate.is_none();
        let loses_bits = new.is_lossless() && new.name() != "dts" && bits < self.depth_to_keep().1;
        let changes = [
            (new.name() != own && !is_asked, format!("wrote the {own} audio as {}", new.name())),
            (is_he_aac, "wrote the HE-AAC audio as plain AAC, at twice the bit rate".into()),
            (loses_bits, format!("rounded the audio to {bits} bits")),
            (written.rate != self.sound.rate, format!("resampled from {} to {} Hz", self.sound.rate, written.rate)),
            (
                written.channels != self.sound.channels,
                format!("mixed {} channels to {}", self.sound.channels, written.channels),
            ),
        ];
        changes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note).collect()
    }
}

/// FFmpeg's own MP2 encoder has no model of the ear.
fn best_encoder(codec: Codec) -> Option<&'static str> {
    let has_twolame = codec.name() == "mp2" && av::codec_of_encoder("libtwolame").is_some();
    if has_twolame { Some("libtwolame") } else { codec.encoder() }
}

/// Enough to be hard to tell from the original.
fn usual_bit_rate(encoder: &str, sound: Sound) -> u32 {
    let (channels, is_surround) = (sound.channels as u32, sound.channels > 2);
    let kilobits = match encoder {
        "libopus" => 80 * channels.min(5),
        "ac3" | "eac3" if is_surround => 640,
        "dca" => 256 * channels.min(3) * 2,
        _ if is_surround => 96 * channels,
        _ => 128 * channels,
    };
    1_000 * if sound.rate < 32_000 { kilobits / 4 } else { kilobits }
}
