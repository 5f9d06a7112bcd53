//! The input file, and the signs that it is damaged or cut off.

use std::collections::HashMap;
use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::survey::AudioFormat;
use av::{Demuxer, Kind, Packet, Probing, StreamInfo};
use recode::report::clock;

/// Demuxers skip what they cannot read, and say so only in the log.
const CUT_OFF_IN_LOG: [&str; 2] = ["File ended prematurely", "partial file"];
const DAMAGE_IN_LOG: [&str; 6] = [
    "EBML number",
    "exceeds containing master",
    "Unknown-sized element",
    "Invalid length",
    "CRC mismatch!",
    "Invalid track number",
];

/// What a header has to say is known too late, so the file is done again.
#[derive(Debug)]
pub enum Restart {
    /// A track begins in the middle.
    LateTrack,
    /// A track goes on with more channels, or at a higher rate.
    WiderAudio { stream: usize, format: AudioFormat },
}

impl std::fmt::Display for Restart {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{self:?}")
    }
}

impl std::error::Error for Restart {}

/// What earlier attempts have learnt.
#[derive(Default)]
pub struct Hints {
    pub has_late_tracks: bool,
    pub widest_audio: HashMap<usize, AudioFormat>,
}

impl Hints {
    pub fn learn(&mut self, restart: Restart) {
        match restart {
            Restart::LateTrack => self.has_late_tracks = true,
            Restart::WiderAudio { stream, format } => _ = self.widest_audio.insert(stream, format),
        }
    }
}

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
    pub probing: Probing,
    /// Complaints about the file that the demuxer has logged. It may read ahead.
    is_damaged: bool,
    is_cut_off: bool,
}

impl Source {
    pub fn open(path: &Path, hints: &Hints) -> Result<Self> {
        let name = path.display();
        let file = File::open(path).map_err(|error| anyhow!("cannot read {name}: {}", error.kind()))?;
        let probing = if hints.has_late_tracks { Probing::Whole } else { Probing::Start };
        av::log::take_errors();
        let demuxer = Demuxer::open(path, probing).ok().filter(|demuxer| demuxer.format_name() != "tty");
        let demuxer = demuxer.with_context(|| format!("{name} is not audio or video, or is damaged or cut off"))?;

        let (bytes, streams) = (file.metadata()?.len(), demuxer.streams()?);
        let mut source =
            Self { path: path.into(), file, bytes, demuxer, streams, probing, is_damaged: false, is_cut_off: false };
        source.heed_log();
        let stated_bytes = source.riff_bytes().max(source.demuxer.indexed_bytes());
        // Some writers count their header twice.
        let slack = if source.demuxer.format_name() == "mov" { 0 } else { 4_096 };
        ensure!(stated_bytes <= bytes + slack, "{name} is cut off: it is shorter than its header says");

        if source.may_have_late_tracks() && source.streams.iter().any(is_undescribed) {
            bail!(Restart::LateTrack);
        }
        Ok(source)
    }

    pub fn may_have_late_tracks(&self) -> bool {
        self.probing == Probing::Start && (self.demuxer.has_broadcast_times() || self.demuxer.format_name() == "flv")
    }

    pub fn has_video(&self) -> bool {
        self.streams.iter().any(|stream| stream.kind() == Kind::Video)
    }

    /// What a WAV or an AVI file says of its size, or 0. FFmpeg believes the file's own size instead.
    fn riff_bytes(&self) -> u64 {
        let mut header = [[0; 4]; 2];
        let is_riff = self.file.read_exact_at(header.as_flattened_mut(), 0).is_ok() && header[0] == *b"RIFF";
        match u32::from_le_bytes(header[1]) {
            // Writers that cannot seek leave a size near 2 or 4 GiB.
            0x7fff_0000..=0x8001_0000 | 0xffff_0000.. => 0,
            size => u64::from(size) * u64::from(is_riff),
        }
    }

    fn heed_log(&mut self) {
        for line in av::log::take_errors() {
            self.is_cut_off |= CUT_OFF_IN_LOG.iter().any(|sign| line.contains(sign));
            self.is_damaged |= DAMAGE_IN_LOG.iter().any(|sign| line.contains(sign));
        }
    }

    /// `seconds` is how far the reading has got.
    pub fn read(&mut self, seconds: f64) -> Result<Option<Packet>> {
        av::log::take_errors();
        let packet = self.demuxer.read();
        self.heed_log();
        packet.map_err(|error| anyhow!("{} is damaged or cut off at {}: {error}", self.path.display(), clock(seconds)))
    }

    /// For the end of the file, with the time that its longest track has reached.
    pub fn check_whole(&self, seconds: f64, has_lost_packets: bool) -> Result<()> {
        let name = self.path.display();
        // The others' lengths may be estimates, and their cuts show in other ways.
        let states_length = ["flac", "mp3", "aiff", "wv", "ape", "tta", "tak", "caf", "au", "w64", "wav", "asf", "flv"];
        let stated = self.demuxer.stated_seconds().filter(|_| states_length.contains(&self.demuxer.format_name()));
        let slack = if ["asf", "flv"].contains(&self.demuxer.format_name()) { 5.0 } else { 0.1 };
        if let Some(stated) = stated.filter(|stated| stated - seconds > slack) {
            bail!("{name} is cut off: it ends at {} of {}", clock(seconds), clock(stated));
        }
        ensure!(!self.is_cut_off, "{name} is cut off: it ends at {}", clock(seconds));
        // Junk after the last packet draws the same complaints, and costs nothing.
        let is_short = self.demuxer.stated_seconds().is_some_and(|stated| stated - seconds > 1.0);
        ensure!(!(self.is_damaged && (has_lost_packets || is_short)), "{name} is damaged: a part of it cannot be read");
        Ok(())
    }
}

/// Whether nothing of the track was found in what was probed.
pub fn is_undescribed(stream: &StreamInfo) -> bool {
    match stream.kind() {
        Kind::Audio => stream.parameters().sample_rate == 0,
        Kind::Video => stream.parameters().width == 0,
        _ => false,
    }
}
