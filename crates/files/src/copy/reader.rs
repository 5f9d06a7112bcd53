//! Reads the input to its end. The writer works beside it, since encoding takes about as long as
//! the rest.

use std::ops::Range;
use std::sync::mpsc::sync_channel;

use anyhow::{Context, Result, anyhow, ensure};
use av::{Format, Kind, Packet, StreamInfo, SubtitleConverter};
use recode::host::Host;
use recode::wording::{clock, counted};

use super::attempt::{Attempt, RestartReason, Stop};
use super::extent::Extent;
use super::timestamps::Retimer;
use super::track_filter::TrackFilter;
use super::track_output::Sink;
use super::track_timing::Faults;
use super::writer::{Item, Writer};
use crate::source::{Source, describe};

/// Items cross to the writer in batches of about this many bytes, which spares the threads most of
/// their waking.
const BATCH_BYTES: usize = 256 << 10;
const QUEUED_BATCHES: usize = 8;
/// Tracks are stored at most this many seconds apart, so an excerpt is whole once any has passed
/// its end by this much.
const INTERLEAVING: f64 = 5.0;
/// Less than this many seconds is rounding.
const NEGLIGIBLE: f64 = 1e-6;

/// Where an input stream's packets go. With `--keep-original`, a track is both copied and filtered.
#[derive(Default)]
pub struct StreamMapping {
    /// The output's stream.
    pub copy: Option<usize>,
    pub subtitles: Option<SubtitleConverter>,
    /// Dual mono has a filter for each programme.
    pub filters: Vec<TrackFilter>,
    /// This is true if the copy of an excerpt has begun.
    pub has_begun: bool,
}

pub struct Reader<'a> {
    pub source: &'a mut Source,
    /// There is one for each of the source's streams.
    pub mappings: &'a mut [StreamMapping],
    /// This is true if the output has the source's timestamps. If not, each programme starts at
    /// zero.
    pub keeps_times: bool,
    pub host: &'a dyn Host,
}

#[derive(Default)]
pub struct Read {
    pub seconds: f64,
    pub notes: Vec<String>,
}

impl Reader<'_> {
    /// Also returns what was written to each output stream.
    pub fn copy_to(mut self, mut writer: Writer) -> Attempt<(Read, Vec<Extent>)> {
        let (sender, receiver) = sync_channel::<Vec<Item>>(QUEUED_BATCHES);
        std::thread::scope(|scope| {
            let writing = scope.spawn(move || {
                for item in receiver.into_iter().flatten() {
                    writer.write(item)?;
                }
                writer.finish()
            });
            let host = self.host;
            let mut batch = Vec::new();
            let mut bytes = 0;
            let read = self.read_all(&mut |item: Item| {
                host.stop_if_interrupted()?;
                bytes += item.bytes();
                batch.push(item);
                if bytes >= BATCH_BYTES {
                    bytes = 0;
                    sender
                        .send(std::mem::take(&mut batch))
                        .map_err(|_| Stop::WriterGone)?;
                }
                Ok(())
            });
            let _ = sender.send(batch);
            drop(sender);

            let written = writing
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            match (read, written) {
                (Ok(_) | Err(Stop::WriterGone), Err(error)) => Err(error.into()),
                (Ok(read), Ok(extents)) => Ok((read, extents)),
                (Err(stop), _) => Err(stop),
            }
        })
    }

    /// Reads the source to its end, and sends on what the output needs.
    pub fn read_all(&mut self, send: Sink<'_>) -> Attempt<Read> {
        let source = &mut *self.source;
        let mut read = Read::default();
        let mut show_progress = self.host.start_progress(&source.path, source.bytes);
        let mut retimer = Retimer::new(source, self.keeps_times);
        let window = source
            .excerpt
            .as_ref()
            .map(|excerpt| 0.0..excerpt.end - excerpt.start);
        // Each programme has a clock of its own, so the longest one gives the length.
        let mut extents = vec![Extent::default(); source.clocks.count()];
        let mut reached = 0.0_f64;
        let mut damaged_packets = 0_u64;
        let mut late_streams = Vec::new();
        while let Some(mut packet) = source.read(reached)? {
            self.host.stop_if_interrupted()?;
            show_progress(packet.position().max(0) as u64);
            let index = packet.stream();
            let (Some(mapping), Some(stream)) =
                (self.mappings.get_mut(index), source.streams.get(index))
            else {
                if !late_streams.contains(&index) {
                    late_streams.push(index);
                    read.notes.push(late_stream(source, index, reached)?);
                }
                continue;
            };
            retimer.retime(&mut packet, stream);
            let is_sound_or_picture = stream.kind().is_audio_or_video();
            let seconds = packet
                .dts()
                .or(packet.pts())
                .map(|time| stream.time_base.seconds(time));
            if is_sound_or_picture
                && window
                    .as_ref()
                    .zip(seconds)
                    .is_some_and(|(window, at)| at > window.end + INTERLEAVING)
            {
                break;
            }
            for filter in &mut mapping.filters {
                filter.push(Some(&packet), send)?;
            }
            if window
                .as_ref()
                .is_some_and(|window| !mapping.admits(&packet, stream, window))
            {
                continue;
            }
            if is_sound_or_picture {
                let extent = &mut extents[source.clocks.of_stream(index)];
                extent.add(&packet, stream.time_base);
                reached = reached.max(extent.seconds());
            }
            let Some(output) = mapping.copy else { continue };
            damaged_packets +=
                u64::from(packet.is_corrupt() && source.format().has_broadcast_times());
            let damage = || {
                format!(
                    "{} is damaged: {} cannot be read",
                    source.path.display(),
                    describe(index, stream)
                )
            };
            let packet = match &mut mapping.subtitles {
                Some(converter) => converter.convert(&packet).ok().with_context(damage)?,
                None => Some(packet),
            };
            if let Some(packet) = packet {
                send(Item::Packet {
                    output,
                    packet,
                    time_base: stream.time_base,
                })?;
            }
        }

        read.seconds = reached;
        self.finish_filters(&mut read, send)?;
        if damaged_packets > 0 {
            read.notes.push(format!(
                "copied {} that the input had already",
                counted(damaged_packets, "damaged packet")
            ));
        }
        Ok(read)
    }

    fn finish_filters(&mut self, read: &mut Read, send: Sink<'_>) -> Attempt<()> {
        let mut has_lost_packets = false;
        for filter in self
            .mappings
            .iter_mut()
            .flat_map(|mapping| &mut mapping.filters)
        {
            filter.finish(send)?;
            read.seconds = read.seconds.max(filter.seconds());
            has_lost_packets |= filter.timing.faults.missing > NEGLIGIBLE;
        }
        self.source.check_whole(read.seconds, has_lost_packets)?;

        // Findings count from where a player starts.
        let mappings = self.mappings.iter_mut().enumerate();
        for (index, filter) in mappings.flat_map(|(index, mapping)| {
            mapping
                .filters
                .iter_mut()
                .map(move |filter| (index, filter))
        }) {
            let origin = if self.keeps_times {
                self.source.start_of(index)
            } else {
                0.0
            };
            read.notes.extend(notes_on(self.source, index, filter)?);
            for span in filter
                .findings
                .events
                .iter_mut()
                .chain(&mut filter.findings.pauses)
            {
                span.start -= origin;
                span.end -= origin;
            }
        }
        Ok(())
    }
}

impl StreamMapping {
    /// Returns true if the packet belongs to an excerpt. Pictures count by their order of decoding,
    /// so that none lacks another.
    fn admits(&mut self, packet: &Packet, stream: &StreamInfo, window: &Range<f64>) -> bool {
        const ROUNDING: f64 = 0.002;
        let seconds = |time: Option<i64>| time.map(|time| stream.time_base.seconds(time));
        let Some(shown) = seconds(packet.pts().or(packet.dts())) else {
            return self.has_begun;
        };
        let is_late_enough = shown >= window.start - ROUNDING;
        self.has_begun |= is_late_enough && (packet.is_key() || stream.kind() != Kind::Video);
        stream.kind() == Kind::Cover
            || self.has_begun
                && is_late_enough
                && seconds(packet.dts()).unwrap_or(shown) < window.end
    }
}

/// Deals with a stream that was not there when the header was written. Returns a note if it can be
/// done without.
fn late_stream(source: &Source, index: usize, seconds: f64) -> Attempt<String> {
    let stream = source.demuxer.streams()?.swap_remove(index);
    match stream.kind() {
        Kind::Data => Ok(format!(
            "left out {}: it begins in mid-file",
            describe(index, &stream)
        )),
        _ if source.may_have_late_tracks() => Err(RestartReason::LateTrack.into()),
        _ => Err(anyhow!(
            "{} changes its tracks at {}: split it there",
            source.path.display(),
            clock(seconds)
        )
        .into()),
    }
}

/// Beside video, damaged audio is worth a note. Alone, it is all that there is, and so an error.
fn notes_on(source: &Source, index: usize, filter: &TrackFilter) -> Result<Vec<String>> {
    use Format::{Asf, Flv, Matroska, Mp4, Nut, ProgramStream, TransportStream};
    let Faults {
        missing,
        overlapping,
        jumped,
    } = filter.timing.faults;
    let (changes_format, limiting) = (filter.converter.has_converted, filter.limiting);
    let undecodable = filter.decoder.undecodable_seconds;
    let ragged_end = filter.decoder.ragged_end_seconds;
    let name = source.path.display();
    let track = describe(index, &source.streams[index]);
    ensure!(
        filter.frames > 0 || source.excerpt.is_none(),
        "{name} has no audio at that time"
    );
    ensure!(filter.frames > 0, "{name} has no audio, or is damaged");
    // Only these formats can hold a pause; in the others, missing time is lost data.
    let can_pause = matches!(
        source.format(),
        Matroska | Mp4 | TransportStream | ProgramStream | Flv | Asf | Nut
    );
    let filled = missing.max(undecodable);
    let lost = if can_pause { undecodable } else { filled };
    ensure!(
        source.has_video() || lost < NEGLIGIBLE,
        "{name} is damaged: {lost:.2} s of its audio cannot be read"
    );

    let notes = [
        (
            filled > NEGLIGIBLE,
            format!("filled {filled:.2} s of missing or damaged audio with silence, in {track}"),
        ),
        (
            ragged_end > 0.0,
            format!("left out the damaged last {ragged_end:.2} s of {track}"),
        ),
        (
            overlapping > 0.0,
            format!("cut {overlapping:.2} s of audio that overlapped, to stay in sync, in {track}"),
        ),
        (
            jumped > 0.0,
            format!(
                "closed a jump of {jumped:.1} s in the times of {track}, which may now be out of sync"
            ),
        ),
        (
            changes_format,
            format!("{track} changes its rate or channels half-way: kept the most throughout"),
        ),
        (
            limiting > 0.0,
            format!(
                "lowered the highest peaks by up to {:.1} dB, so that {track} does not clip",
                (10.0 * limiting).ceil() / 10.0
            ),
        ),
    ];
    let notes = notes
        .into_iter()
        .filter(|(applies, _)| *applies)
        .map(|(_, note)| note);
    let losses = filter
        .output
        .iter()
        .flat_map(|output| &output.losses)
        .map(|loss| format!("{track} loses {loss}"));
    Ok(notes
        .chain(losses)
        .chain(filter.warnings.iter().map(|warning| warning.to_string()))
        .collect())
}
