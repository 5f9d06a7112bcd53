//! Groups a file's streams by their clock. The programmes of a multiplex may be hours apart.

use av::{Demuxer, StreamInfo};

/// The clocks of one file. Most files have one.
pub struct Clocks {
    /// The number of each stream's clock.
    of_streams: Vec<usize>,
    /// The time on each clock at which a player starts, in seconds.
    starts: Vec<f64>,
}

impl Clocks {
    /// `streams` are the demuxer's own.
    pub fn of(demuxer: &Demuxer, streams: &[StreamInfo]) -> Self {
        // A negative start is mostly an encoder's delay. In a broadcast it is a clock about to wrap.
        let earliest = if demuxer.format().has_broadcast_times() {
            f64::MIN
        } else {
            0.0
        };
        let mut clocks = Self {
            of_streams: vec![0; streams.len()],
            starts: vec![demuxer.start_seconds().max(earliest)],
        };
        let programmes = demuxer.programs();
        if programmes.len() < 2 {
            return clocks;
        }
        // A stream that no table lists is a programme by itself.
        let groups = programmes.into_iter().map(|programme| programme.streams);
        for mut group in groups.chain((0..streams.len()).map(|index| vec![index])) {
            group.retain(|&index| clocks.of_streams.get(index) == Some(&0));
            let start = group
                .iter()
                .map(|&index| &streams[index])
                .filter_map(|stream| {
                    Some((!stream.kind().is_audio_or_video(), stream.start_seconds?))
                })
                // Subtitles and data may have times of their own.
                .min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
            if let Some((_, start)) = start {
                for index in group {
                    clocks.of_streams[index] = clocks.starts.len();
                }
                clocks.starts.push(start);
            }
        }
        clocks
    }

    /// Returns how many clocks there are.
    pub fn count(&self) -> usize {
        self.starts.len()
    }

    /// Returns the number of a stream's clock.
    pub fn of_stream(&self, index: usize) -> usize {
        self.of_streams[index]
    }

    /// Returns the time on a clock at which a player starts, in seconds.
    pub fn start(&self, clock: usize) -> f64 {
        self.starts[clock]
    }
}
