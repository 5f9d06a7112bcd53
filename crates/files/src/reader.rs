//! Reads the input to its end. The writer works beside it, since encoding takes about as long as the rest.

use std::sync::mpsc::sync_channel;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::container::Container;
use super::job::Job;
use super::plan::{Route, describe};
use super::progress::Progress;
use super::source::{Restart, Source};
use super::timestamps::Retimer;
use super::track_filter::{Faults, Send, TrackFilter};
use super::verify::Extent;
use super::writer::{Item, Writer};
use av::{Kind, Packet};
use recode::report::{clock, counted};
use recode::signals;

/// Items cross to the writer in batches of about this many bytes, which spares the threads most of their waking.
const BATCH_BYTES: usize = 256 << 10;
const QUEUED_BATCHES: usize = 8;

/// A laugh or a click, in seconds of the output.
pub struct Label {
    pub start: f64,
    pub end: f64,
    pub name: &'static str,
}

#[derive(Default)]
pub struct Read {
    pub seconds: f64,
    pub notes: Vec<String>,
    pub labels: Vec<Label>,
    /// In frames, if the first filtered track is AAC.
    pub aac_length: Option<u64>,
}

/// Also returns what was written to each output stream.
pub fn copy(
    job: &Job<'_>,
    source: &mut Source,
    mut routes: Vec<Route>,
    mut writer: Writer,
) -> Result<(Read, Vec<Extent>)> {
    let (container, (sender, receiver)) = (writer.container.clone(), sync_channel::<Vec<Item>>(QUEUED_BATCHES));
    std::thread::scope(|scope| {
        let writing = scope.spawn(move || {
            receiver.into_iter().flatten().try_for_each(|item| writer.write(item))?;
            writer.finish()
        });
        let (mut batch, mut bytes) = (Vec::new(), 0);
        let mut send = |item: Item| {
            signals::stop_if_interrupted()?;
            bytes += item.bytes();
            batch.push(item);
            if bytes >= BATCH_BYTES {
                bytes = 0;
                sender.send(std::mem::take(&mut batch)).map_err(|_| anyhow!(WriterStopped))?;
            }
            Ok(())
        };
        let read = read_all(job, source, &container, &mut routes, &mut send);
        let _ = sender.send(batch);
        drop(sender);

        let written = writing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        match read {
            Err(error) if !error.is::<WriterStopped>() => Err(error),
            read => written.and_then(|extents| Ok((read?, extents))),
        }
    })
}

#[derive(Debug)]
struct WriterStopped;

impl std::fmt::Display for WriterStopped {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("the writer stopped")
    }
}

fn read_all(
    job: &Job<'_>,
    source: &mut Source,
    container: &Container,
    routes: &mut [Route],
    send: Send<'_>,
) -> Result<Read> {
    let (mut read, mut progress) = (Read::default(), Progress::new(&job.input, source.bytes));
    let mut retimer = Retimer::new(source, container);
    let (mut reached, mut damaged_packets, mut late_streams) = (Extent::default(), 0_u64, Vec::new());
    while let Some(mut packet) = source.read(reached.seconds())? {
        signals::stop_if_interrupted()?;
        progress.reach(packet.position().max(0) as u64);
        let index = packet.stream();
        let (Some(route), Some(stream)) = (routes.get_mut(index), source.streams.get(index)) else {
            if !late_streams.contains(&index) {
                late_streams.push(index);
                read.notes.push(late_stream(source, index, reached.seconds())?);
            }
            continue;
        };
        retimer.retime(&mut packet, stream);
        if matches!(stream.kind(), Kind::Audio | Kind::Video) {
            reached.add(&packet, stream.time_base);
        }
        if let Some(filter) = &mut route.filter {
            filter.push(Some(&packet), send)?;
        }
        if let Some(output) = route.copy {
            damaged_packets += u64::from(packet.is_corrupt() && source.demuxer.has_broadcast_times());
            let damage = || format!("{} is damaged: {} cannot be read", job.input.display(), describe(index, stream));
            let packet: Option<Packet> = match &mut route.subtitles {
                Some(converter) => converter.convert(&packet).ok().with_context(damage)?,
                None => Some(packet),
            };
            packet.map(|packet| send(Item::Packet { output, packet, time_base: stream.time_base })).transpose()?;
        }
    }

    let mut filters: Vec<_> =
        routes.iter_mut().enumerate().filter_map(|(index, route)| Some((index, route.filter.as_mut()?))).collect();
    filters.iter_mut().try_for_each(|(_, filter)| filter.finish(source.demuxer.format_name() == "mov", send))?;
    read.seconds = filters.iter().map(|(_, filter)| filter.seconds()).fold(reached.seconds(), f64::max);
    source.check_whole(read.seconds, filters.iter().any(|(_, filter)| filter.faults.missing > 0.0))?;

    read.aac_length = filters
        .first()
        .filter(|(index, _)| source.streams[*index].codec().name() == "aac")
        .map(|(_, filter)| filter.frames);
    // Labels count from where a player starts.
    let origin = source.demuxer.start_seconds().max(0.0) - super::timestamps::shift_seconds(source, container);
    for (index, filter) in filters {
        read.notes.extend(notes_on(source, index, filter)?);
        read.labels.extend(filter.labels.drain(..).map(|label| Label {
            start: label.start - origin,
            end: label.end - origin,
            ..label
        }));
    }
    if damaged_packets > 0 {
        read.notes.push(format!("copied {} that the input had already", counted(damaged_packets, "damaged packet")));
    }
    Ok(read)
}

/// For a stream that was not there when the header was written. Returns a note if it can be done without.
fn late_stream(source: &Source, index: usize, seconds: f64) -> Result<String> {
    let stream = source.demuxer.streams()?.swap_remove(index);
    match stream.kind() {
        Kind::Data => Ok(format!("left out {}: it begins in mid-file", describe(index, &stream))),
        _ if source.may_have_late_tracks() => bail!(Restart::LateTrack),
        _ => bail!("{} changes its tracks at {}: split it there", source.path.display(), clock(seconds)),
    }
}

/// Beside video, damaged audio is worth a note. Alone, it is all that there is, and so an error.
fn notes_on(source: &Source, index: usize, filter: &TrackFilter) -> Result<Vec<String>> {
    let Faults { undecodable, missing, overlapping, changes_format, limiting } = filter.faults;
    let (name, track) = (source.path.display(), describe(index, &source.streams[index]));
    ensure!(filter.frames > 0, "{name} has no audio, or is damaged");
    // Only these formats can hold a pause; in the others, missing time is lost data.
    let can_pause = ["matroska", "mov", "mpegts", "mpeg", "flv", "asf", "nut"].contains(&source.demuxer.format_name());
    let lost = if can_pause { undecodable } else { undecodable.max(missing) };
    ensure!(source.has_video() || lost < 1e-6, "{name} is damaged: {lost:.2} s of its audio cannot be read");

    let notes = [
        (
            missing.max(undecodable) > 1e-6,
            format!("filled {:.2} s of missing or damaged audio with silence, in {track}", missing.max(undecodable)),
        ),
        (overlapping > 0.0, format!("cut {overlapping:.2} s of audio that overlapped, to stay in sync, in {track}")),
        (changes_format, format!("{track} changes its rate or channels half-way: kept the most throughout")),
        (limiting > 0.0, format!("lowered the highest peaks by up to {limiting:.1} dB, so that {track} does not clip")),
    ];
    let notes = notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note);
    Ok(notes.chain(filter.warnings.iter().map(|warning| warning.to_string())).collect())
}
