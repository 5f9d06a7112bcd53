//! The laughs and clicks of a file: counted, and listed for Audacity and Kodi.

use std::collections::BTreeMap;
use std::fmt::Write;

use recode::chain::Chain;
use recode::wording::counted;

use crate::noise::NoiseReadings;

/// Of each pause, this many seconds stay at either end, so that a joke keeps its beat.
const BEAT: f64 = 0.3;
/// A jump of less is more trouble than it saves.
const SHORTEST_CUT: f64 = 0.3;

/// A laugh, a click or a pause, in seconds of the output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub start: f64,
    pub end: f64,
    /// "laugh" or "click".
    pub name: &'static str,
}

/// The laughs, clicks, pauses and noise of one track.
#[derive(Default)]
pub struct Findings {
    /// The input's stream that they were found in.
    pub stream: usize,
    /// The number of that stream among the audio tracks, from 0.
    pub audio_track: usize,
    pub events: Vec<Span>,
    /// In a pause, nothing but the audience and the background is heard.
    pub pauses: Vec<Span>,
    pub noise: NoiseReadings,
    pub is_default: bool,
}

/// How many there are of something, and how many seconds of it.
#[derive(Clone, Copy, Default)]
pub struct Total {
    pub count: u64,
    pub seconds: f64,
}

/// The totals are filed under "laugh" and "click".
#[derive(Clone, Default)]
pub struct Totals(BTreeMap<&'static str, Total>);

impl Total {
    pub(crate) fn of<'a>(spans: impl IntoIterator<Item = &'a Span>) -> Self {
        let mut total = Self::default();
        for span in spans {
            total.count += 1;
            total.seconds += span.end - span.start;
        }
        total
    }
}

impl Totals {
    /// The tracks of a file have the same laughs, so the one with most stands for all.
    pub(crate) fn of_tracks(tracks: &[Findings], chain: &Chain) -> Self {
        let most = |name| {
            let totals = tracks
                .iter()
                .map(|track| Total::of(track.events.iter().filter(|span| span.name == name)));
            (
                name,
                totals.max_by_key(|total| total.count).unwrap_or_default(),
            )
        };
        Self(chain.event_names().into_iter().map(most).collect())
    }

    /// Each name, with its total.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, Total)> {
        self.0.iter().map(|(&name, &total)| (name, total))
    }

    /// Returns true if a file of this length has enough to be worth a second track. A doubtful
    /// moment in a film is not an audience, but a single click is real.
    pub(crate) fn is_worth_a_track(&self, seconds: f64) -> bool {
        const LEAST_LAUGHTER_SECONDS: f64 = 2.0;
        const LEAST_LAUGHTER_SHARE: f64 = 0.002;
        self.iter().any(|(name, total)| match name {
            "laugh" => total.seconds >= LEAST_LAUGHTER_SECONDS.max(LEAST_LAUGHTER_SHARE * seconds),
            _ => total.count > 0,
        })
    }

    /// Takes in another file's.
    pub fn add(&mut self, other: &Self) {
        for (name, total) in other.iter() {
            let sum = self.0.entry(name).or_default();
            sum.count += total.count;
            sum.seconds += total.seconds;
        }
    }

    /// Returns `None` if the chain has nothing to count, or is bypassed.
    pub(crate) fn describe(&self, chain: &Chain) -> Option<String> {
        let describe = |(name, total): (_, Total)| {
            format!("{} ({:.1} s)", counted(total.count, name), total.seconds)
        };
        let parts: Vec<_> = self.iter().map(describe).collect();
        (!parts.is_empty() && !chain.is_bypassed()).then(|| parts.join(" and "))
    }
}

/// The track that a player starts with.
pub fn main_track(tracks: &[Findings]) -> Option<&Findings> {
    tracks
        .iter()
        .find(|track| track.is_default)
        .or(tracks.first())
}

/// Audacity's format.
pub fn labels(tracks: &[Findings]) -> String {
    let mut spans: Vec<_> = tracks.iter().flat_map(|track| &track.events).collect();
    spans.sort_by(|a, b| a.start.total_cmp(&b.start));
    let mut text = String::new();
    for Span { start, end, name } in spans {
        let _ = writeln!(text, "{start:.6}\t{end:.6}\t{name}");
    }
    text
}

/// Kodi's format, in which action 0 is a cut.
pub fn edit_list(pauses: &[Span]) -> String {
    let mut text = String::new();
    for pause in pauses
        .iter()
        .filter(|pause| pause.end - pause.start >= 2.0 * BEAT + SHORTEST_CUT)
    {
        let _ = writeln!(
            text,
            "{:.3}\t{:.3}\t0",
            pause.start + BEAT,
            pause.end - BEAT
        );
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edit_list_leaves_a_beat_at_each_end_and_no_tiny_cuts() {
        let pauses = [(10.0, 13.0), (20.0, 20.8)].map(|(start, end)| Span {
            start,
            end,
            name: "laugh",
        });
        assert_eq!(edit_list(&pauses), "10.300\t12.700\t0\n");
    }
}
