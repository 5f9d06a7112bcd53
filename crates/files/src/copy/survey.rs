//! A first look at the audio tracks, for what their headers leave out or get wrong.

use std::collections::HashMap;

use anyhow::Result;
use av::{Codec, Decoder, Demuxer, Format, Packet, PcmFormat, Profile, StreamInfo, channels};
use recode::host::Host;
use recode::metadata::Metadata;
use recode::policy::Policy;

use crate::source::Source;

/// This many packets are looked at, since not every frame has all of the metadata.
const OBSERVED_PACKETS: usize = 8;

/// What an encoder has to match.
#[derive(Clone, Copy, Debug)]
pub struct TrackFormat {
    pub pcm: PcmFormat,
    pub bit_rate: u32,
    pub metadata: Metadata,
}

impl TrackFormat {
    /// Returns the format of one programme of dual mono.
    pub fn of_channel(self, channel: usize) -> Self {
        Self {
            pcm: self.pcm.with_mask(channels::MONO),
            bit_rate: self.bit_rate / self.pcm.channels as u32,
            metadata: self.metadata.of_channel(channel),
        }
    }
}

#[derive(Clone, Copy)]
pub struct TrackSurvey {
    pub format: TrackFormat,
    pub profile: Profile,
    pub significant_bits: u32,
    pub has_variable_bit_rate: bool,
    /// This is true if the file says nothing of its encoder's delay, so that it is played as if it
    /// were audio.
    pub starts_with_priming: bool,
}

struct Probe {
    decoder: Decoder,
    survey: Option<TrackSurvey>,
    has_skipped_audio: bool,
    packets: usize,
    /// This sums all packets but the last, which may be short.
    bytes: u64,
    first_time: Option<i64>,
    last_time: Option<i64>,
    last_size: usize,
}

/// Returns an entry for each stream that can be decoded.
pub fn survey(
    source: &Source,
    tracks: &[usize],
    host: &dyn Host,
) -> Result<HashMap<usize, TrackSurvey>> {
    let mut demuxer = Demuxer::open(&source.path, source.probing)?;
    let start = |&index: &usize| {
        let decoder = Policy::file_decoder(&source.streams[index]).ok()?;
        Some((
            index,
            Probe {
                decoder,
                survey: None,
                has_skipped_audio: false,
                packets: 0,
                bytes: 0,
                first_time: None,
                last_time: None,
                last_size: 0,
            },
        ))
    };
    let mut probes: HashMap<_, _> = tracks.iter().filter_map(start).collect();
    for index in (0..source.streams.len()).filter(|index| !probes.contains_key(index)) {
        demuxer.skip_stream(index);
    }

    let is_measured = |index: usize| needs_measuring(&source.streams[index], source.format());
    while probes.iter().any(|(&index, probe)| {
        probe.survey.is_none() || probe.packets < OBSERVED_PACKETS || is_measured(index)
    }) {
        host.stop_if_interrupted()?;
        // The real reading will name what is wrong with the file.
        let Ok(Some(packet)) = demuxer.read() else {
            break;
        };
        if let Some(probe) = probes.get_mut(&packet.stream()) {
            probe.push(&packet, &source.streams[packet.stream()]);
        }
    }

    let finish = |(index, mut probe): (usize, Probe)| {
        let stream = &source.streams[index];
        if probe.survey.is_none() {
            probe.decode(None, stream);
        }
        let mut survey = probe.survey?;
        let seconds = stream
            .time_base
            .seconds(probe.last_time.unwrap_or(0) - probe.first_time.unwrap_or(0));
        let stated = stream.parameters().bit_rate as u32;
        if is_measured(index)
            && seconds > 0.0
            && (survey.has_variable_bit_rate || stream.codec() != Codec::MP3)
        {
            survey.format.bit_rate = (8.0 * probe.bytes as f64 / seconds) as u32;
        } else if survey.format.bit_rate == 0 || stream.codec() == Codec::AAC {
            survey.format.bit_rate = stated;
        }
        Some((index, survey))
    };
    Ok(probes.into_iter().filter_map(finish).collect())
}

/// Returns true if only the whole track tells its bit rate.
fn needs_measuring(stream: &StreamInfo, format: Format) -> bool {
    match stream.codec() {
        Codec::AAC => format != Format::Mp4 || stream.parameters().bit_rate == 0,
        Codec::AAC_LATM | Codec::MP3 | Codec::OPUS => true,
        Codec::VORBIS => stream.parameters().bit_rate == 0,
        _ => false,
    }
}

impl Probe {
    fn push(&mut self, packet: &Packet, stream: &StreamInfo) {
        // A jump in the times would count as a stretch with no bytes.
        let step = packet
            .pts()
            .zip(self.last_time)
            .map(|(time, last)| time - last);
        if let Some((step, first)) = step
            .zip(self.first_time.as_mut())
            .filter(|(step, _)| stream.time_base.seconds(*step).abs() > 1.0)
        {
            *first += step;
        }
        self.first_time = self.first_time.or(packet.pts());
        self.last_time = packet.pts().or(self.last_time);
        self.bytes += self.last_size as u64;
        self.packets += 1;

        match &mut self.survey {
            // Frames of a constant rate differ by a byte of padding. The last may have a tag after
            // it.
            Some(survey) if self.packets > 3 => {
                let mean = self.bytes as f64 / (self.packets - 1) as f64;
                survey.has_variable_bit_rate |= (self.last_size as f64 - mean).abs() > 0.1 * mean;
            }
            Some(_) => {}
            None => self.decode(Some(packet), stream),
        }
        self.last_size = packet.size();
        if let Some(survey) = self
            .survey
            .as_mut()
            .filter(|_| self.packets <= OBSERVED_PACKETS)
        {
            survey
                .format
                .metadata
                .observe(stream.codec(), packet.data().unwrap_or_default());
        }
    }

    fn decode(&mut self, packet: Option<&Packet>, stream: &StreamInfo) {
        let mut frames = Vec::new();
        let is_decoded = self.decoder.decode(packet, &mut frames).is_ok();
        let Some(frame) = frames.first() else {
            self.has_skipped_audio |= is_decoded;
            return;
        };
        let was_trimmed = self.has_skipped_audio || frame.time != packet.and_then(Packet::pts);
        let mut metadata = Metadata::default();
        metadata.observe(
            stream.codec(),
            packet.and_then(Packet::data).unwrap_or_default(),
        );
        self.survey = Some(TrackSurvey {
            format: TrackFormat {
                pcm: frame.pcm,
                bit_rate: self.decoder.bit_rate(),
                metadata,
            },
            profile: self.decoder.profile(),
            significant_bits: self
                .decoder
                .significant_bits()
                .max(stream.codec().bits_per_sample()),
            has_variable_bit_rate: false,
            starts_with_priming: !was_trimmed,
        });
    }
}
