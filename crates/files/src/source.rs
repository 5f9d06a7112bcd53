//! The input file, and the signs that it is damaged or cut off.

use std::fs::File;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use av::{Demuxer, Format, Kind, Packet, Probing, StreamInfo};
use recode::wording::clock;

use crate::clocks::Clocks;
use crate::options::Options;
use crate::syntax;

/// A search for a key frame in a format without an index starts this many seconds before.
const LONGEST_GROUP: f64 = 15.0;

/// Says what is wrong with a path that cannot be an input.
pub fn check_input(path: &Path) -> Result<()> {
    let metadata = path.metadata().map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("{} does not exist", path.display()),
        kind => anyhow!("cannot read {}: {kind}", path.display()),
    })?;
    ensure!(metadata.is_file(), "{} is not a file", path.display());
    ensure!(metadata.len() > 0, "{} is empty", path.display());
    Ok(())
}

pub struct Source {
    pub path: PathBuf,
    pub file: File,
    pub bytes: u64,
    pub demuxer: Demuxer,
    pub streams: Vec<StreamInfo>,
    pub clocks: Clocks,
    pub probing: Probing,
    /// A preview reads only this part, in seconds from where a player starts.
    pub excerpt: Option<Range<f64>>,
}

impl Source {
    /// Opens the file, and seeks to the options' start.
    pub fn open(path: &Path, probing: Probing, options: &Options) -> Result<Self> {
        let name = path.display();
        let file =
            File::open(path).map_err(|error| anyhow!("cannot read {name}: {}", error.kind()))?;
        let demuxer = Demuxer::open(path, probing)
            .ok()
            .filter(|demuxer| demuxer.format() != Format::Text);
        let demuxer = demuxer
            .with_context(|| format!("{name} is not audio or video, or is damaged or cut off"))?;
        let bytes = file.metadata()?.len();
        let mut streams = demuxer.streams()?;
        if demuxer.format() == Format::Mp4 {
            syntax::mp4_track::read_names(&file, &mut streams);
        }
        let mut source = Self {
            path: path.into(),
            file,
            bytes,
            clocks: Clocks::of(&demuxer, &streams),
            demuxer,
            streams,
            probing,
            excerpt: None,
        };

        if options.start.is_some() || options.duration.is_some() {
            source.seek_excerpt(
                options.start.unwrap_or(0.0),
                options.duration.unwrap_or(f64::INFINITY),
            )?;
            return Ok(source);
        }
        // Some writers count their header twice.
        let slack = if source.format() == Format::Mp4 {
            0
        } else {
            4_096
        };
        let is_cut_off = source.demuxer.indexed_bytes() > bytes + slack
            || syntax::is_cut_off(&source.file, source.format());
        ensure!(
            !is_cut_off,
            "{name} is cut off: it is shorter than its header says"
        );
        Ok(source)
    }

    /// The kind of file, by its content.
    pub fn format(&self) -> Format {
        self.demuxer.format()
    }

    /// Returns true if a track may begin after the part that was probed.
    pub fn may_have_late_tracks(&self) -> bool {
        self.probing == Probing::Start
            && (self.format().has_broadcast_times() || self.format() == Format::Flv)
    }

    /// Returns the indices of its audio streams.
    pub fn audio_streams(&self) -> Vec<usize> {
        (0..self.streams.len())
            .filter(|&index| self.streams[index].kind() == Kind::Audio)
            .collect()
    }

    /// A cover is no video.
    pub fn has_video(&self) -> bool {
        self.streams
            .iter()
            .any(|stream| stream.kind() == Kind::Video)
    }

    /// Returns the time on this clock at which the file or its excerpt starts, in seconds.
    pub fn start_on(&self, clock: usize) -> f64 {
        self.clocks.start(clock) + self.excerpt.as_ref().map_or(0.0, |excerpt| excerpt.start)
    }

    /// Returns that time on a stream's own clock.
    pub fn start_of(&self, stream: usize) -> f64 {
        self.start_on(self.clocks.of_stream(stream))
    }

    /// Pictures are copied, so an excerpt has to start at a key frame.
    fn seek_excerpt(&mut self, start: f64, duration: f64) -> Result<()> {
        // A decoder needs the frames before the first that is heard, and audio may be stored before
        // its pictures.
        const RUN_UP: f64 = 2.0;
        let key_frame = if start > 0.0 {
            self.key_frame_before(start)?
        } else {
            None
        };
        let excerpt = key_frame.unwrap_or(start)..start + duration;
        if let Some(time) = self.seek_target(excerpt.start - RUN_UP)
            && self.demuxer.seek(time).is_err()
        {
            self.demuxer = Demuxer::open(&self.path, self.probing)?;
        }
        self.excerpt = Some(excerpt);
        Ok(())
    }

    /// Returns nothing where the file has to be read from its start, as it does with several clocks.
    fn seek_target(&self, seconds: f64) -> Option<f64> {
        (seconds > 0.0 && self.clocks.count() == 1).then(|| self.clocks.start(0) + seconds)
    }

    fn key_frame_before(&self, seconds: f64) -> Result<Option<f64>> {
        let Some(video) = self
            .streams
            .iter()
            .position(|stream| stream.kind() == Kind::Video)
        else {
            return Ok(None);
        };
        let time_base = self.streams[video].time_base;
        let mut demuxer = Demuxer::open(&self.path, self.probing)?;
        if let Some(time) = self.seek_target(seconds - LONGEST_GROUP) {
            // If it cannot seek, it is read from the start.
            let _ = demuxer.seek(time);
        }
        let mut found = None;
        while let Ok(Some(packet)) = demuxer.read() {
            let Some(time) = packet
                .pts()
                .or(packet.dts())
                .filter(|_| packet.stream() == video)
            else {
                continue;
            };
            let time = time_base.seconds(time) - self.start_of(video);
            if time > seconds {
                return Ok(found);
            }
            if packet.is_key() {
                found = Some(time);
            }
        }
        Ok(None)
    }

    /// `seconds` is how far the reading has got.
    pub fn read(&mut self, seconds: f64) -> Result<Option<Packet>> {
        let packet = self.demuxer.read();
        packet.map_err(|error| {
            anyhow!(
                "{} is damaged or cut off at {}: {error}",
                self.path.display(),
                clock(seconds)
            )
        })
    }

    /// Runs at the end of the file, with the time that its longest track has reached.
    pub fn check_whole(&self, seconds: f64, has_lost_packets: bool) -> Result<()> {
        use Format::{
            Aiff, Ape, Asf, Au, Caf, Flac, Flv, MpegAudio, Tak, Tta, Wav, WavPack, Wave64,
        };
        if self.excerpt.is_some() {
            return Ok(());
        }
        let name = self.path.display();
        let slack = match self.format() {
            Flac | MpegAudio | Aiff | WavPack | Ape | Tta | Tak | Caf | Au | Wave64 | Wav => 0.1,
            Asf | Flv => 5.0,
            // The others' lengths may be estimates, and their cuts show in other ways.
            _ => f64::INFINITY,
        };
        let stated = self.demuxer.stated_seconds();
        if let Some(stated) = stated.filter(|stated| stated - seconds > slack) {
            bail!(
                "{name} is cut off: it ends at {} of {}",
                clock(seconds),
                clock(stated)
            );
        }
        // These demuxers skip what they cannot read, and only log an error.
        let is_damaged = self.demuxer.has_complained()
            && matches!(self.format(), Format::Matroska | Format::Ogg);
        // Junk after the last packet draws the same complaints, and costs nothing.
        let is_short = stated.is_some_and(|stated| stated - seconds > 1.0);
        ensure!(
            !(is_damaged && (has_lost_packets || is_short)),
            "{name} is damaged: a part of it cannot be read"
        );
        Ok(())
    }
}

/// Returns true if nothing of the track was found in what was probed.
pub fn is_undescribed(stream: &StreamInfo) -> bool {
    match stream.kind() {
        Kind::Audio => stream.parameters().sample_rate == 0,
        Kind::Video => stream.parameters().width == 0,
        _ => false,
    }
}

/// A track, for a message.
pub fn describe(index: usize, stream: &StreamInfo) -> String {
    let kind = stream.kind().name();
    format!("track {} ({kind}, {})", index + 1, stream.codec().name())
}
