//! Which of the tracks that the tables list are filtered, and on which PIDs they leave.

use std::collections::BTreeMap;

use recode::tracks::TrackChoice;

use crate::statistics::Statistics;
use crate::ts::stream_types::{self, Content};
use crate::ts::tables::Tables;

/// Each takes a few megabytes. A full multiplex has a quarter as many.
const MOST_TRACKS: usize = 256;
/// Added tracks get these PIDs. Broadcasters seldom use them, and ATSC's tables start above them.
const NEW_PIDS: std::ops::Range<u16> = 0x1e80..0x1ff0;

/// What the user wants filtered.
#[derive(Clone, Default)]
pub struct Selection {
    /// These are programme numbers. An empty list means all.
    pub programs: Vec<u16>,
    pub tracks: TrackChoice,
    /// This is true if each filtered track is added beside its original.
    pub keeps_original: bool,
}

pub struct TrackMapping {
    pub new_pid: u16,
    pub clock_pid: u16,
}

#[derive(Default)]
pub struct PidMap {
    /// The key is the old PID.
    pub filtered: BTreeMap<u16, TrackMapping>,
    /// PIDs that hold audio of this name if they hold PES packets.
    pub suspected: BTreeMap<u16, &'static str>,
}

impl Selection {
    fn includes_program(&self, number: u16) -> bool {
        self.programs.is_empty() || self.programs.contains(&number)
    }

    /// Returns true if the map of any programme that is wanted has come.
    pub fn is_in(&self, tables: &Tables) -> bool {
        tables
            .programs
            .keys()
            .any(|&number| self.includes_program(number))
    }

    /// Added tracks keep the PIDs that they had in `old`.
    pub fn pid_map(&self, tables: &Tables, old: &PidMap, statistics: &mut Statistics) -> PidMap {
        let mut pid_map = PidMap::default();
        for (&number, program) in tables
            .programs
            .iter()
            .filter(|&(&number, _)| self.includes_program(number))
        {
            let mut audio_number = 0;
            for stream in &program.streams {
                let pid = stream.pid;
                audio_number += usize::from(matches!(
                    stream.content,
                    Content::Audio | Content::OtherAudio(_)
                ));
                match stream.content {
                    Content::Video(codec) => {
                        let codec = codec.caps_name();
                        statistics.note_once(&format!(
                            "copying {codec} (PID {pid:#x}, programme {number})"
                        ));
                    }
                    Content::Other => {
                        let codec = stream_types::audio_in_disguise(stream.stream_type);
                        pid_map.suspected.extend(codec.map(|codec| (pid, codec)));
                    }
                    _ if !self
                        .tracks
                        .includes(audio_number, stream.language().as_deref()) => {}
                    _ if pid_map.filtered.contains_key(&pid) => {}
                    Content::OtherAudio(codec) => {
                        statistics.warn_untouched(pid, &format!("it is {codec}"))
                    }
                    Content::Audio => {
                        match self.new_pid(pid, tables, [old, &pid_map], statistics) {
                            Some(new_pid) if pid_map.filtered.len() < MOST_TRACKS => {
                                pid_map.filtered.insert(
                                    pid,
                                    TrackMapping {
                                        new_pid,
                                        clock_pid: program.clock_pid,
                                    },
                                );
                            }
                            _ => statistics.warn_once(&format!(
                                "audio tracks past the first {MOST_TRACKS} pass untouched"
                            )),
                        }
                    }
                }
            }
        }
        if pid_map.filtered.is_empty() && tables.is_complete() {
            let numbers: Vec<_> = tables.programs.keys().map(u16::to_string).collect();
            statistics.warn_once(&format!(
                "there is no such audio to filter; the programmes are {}",
                numbers.join(", ")
            ));
        }
        pid_map
    }

    fn new_pid(
        &self,
        pid: u16,
        tables: &Tables,
        known: [&PidMap; 2],
        statistics: &mut Statistics,
    ) -> Option<u16> {
        if !self.keeps_original {
            return Some(pid);
        }
        let is_routed = |pid| {
            known
                .iter()
                .flat_map(|pid_map| pid_map.filtered.values())
                .any(|mapping| mapping.new_pid == pid)
        };
        let is_free = |pid: &u16| !tables.lists(*pid) && !statistics.has_seen(*pid);
        let earlier = known[0]
            .filtered
            .get(&pid)
            .map(|mapping| mapping.new_pid)
            .filter(is_free);
        let new_pid = earlier.or_else(|| NEW_PIDS.filter(is_free).find(|&pid| !is_routed(pid)))?;
        statistics.note_once(&format!(
            "the filtered audio of PID {pid:#x} is added as PID {new_pid:#x}"
        ));
        Some(new_pid)
    }
}
