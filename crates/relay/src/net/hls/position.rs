//! Where the relay is in one media playlist, and what it does next. It touches no network, and
//! reads no clock.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::playlist::{MediaPlaylist, MediaSegment};
use crate::net::retry::BackOff;

/// A live playlist is joined this many segments from its end, as the RFC asks.
const LIVE_SEGMENTS: usize = 3;
const REMEMBERED_SEGMENTS: usize = 64;
/// A live segment gets at least so many, and more for as long as it lasts.
const FEWEST_ATTEMPTS: u32 = 4;
const LONGEST_RELOAD: Duration = Duration::from_secs(5);

#[derive(Debug, PartialEq)]
pub enum Step<'a> {
    Reload,
    Fetch(&'a MediaSegment),
    Wait,
    End,
}

/// How a new copy of the playlist follows on.
#[derive(Debug, PartialEq)]
pub enum Continuity {
    Smooth,
    Missed(u64),
    /// The server has begun its numbering anew.
    Restarted,
}

struct Played {
    segment: MediaSegment,
    fingerprint: u64,
}

#[derive(Default)]
pub struct Position {
    pub target_duration: Duration,
    pub has_ended: bool,
    queue: VecDeque<MediaSegment>,
    /// The number after the last that was queued.
    next_number: Option<u64>,
    played: VecDeque<Played>,
    /// The end of the last copy, if that lay before all that we remember.
    doubted_end: Option<u64>,
    reload_at: Option<Instant>,
    back_off: BackOff,
    first_failure: Option<Instant>,
}

impl Position {
    /// What to do next.
    pub fn step(&self, now: Instant) -> Step<'_> {
        match self.queue.front() {
            _ if self.back_off.is_waiting(now) => Step::Wait,
            Some(segment) => Step::Fetch(segment),
            None if self.has_ended => Step::End,
            None if self.reload_at.is_some_and(|time| now < time) => Step::Wait,
            None => Step::Reload,
        }
    }

    /// Returns how many have failed in a row. A live stream is waited for without end.
    pub fn reload_failed(&mut self, now: Instant) -> u32 {
        self.back_off.fail(now);
        self.back_off.failures
    }

    /// `fingerprint_of` downloads the start of a segment, which is asked for only when in doubt.
    pub fn reloaded(
        &mut self,
        playlist: MediaPlaylist,
        now: Instant,
        fingerprint_of: impl FnOnce(&MediaSegment) -> Option<u64>,
    ) -> Continuity {
        self.back_off = BackOff::default();
        self.target_duration = playlist.target_duration;
        self.reload_at = Some(now + (playlist.target_duration / 2).min(LONGEST_RELOAD));
        let mut continuity = Continuity::Smooth;
        if self.has_restarted(&playlist, fingerprint_of) {
            continuity = Continuity::Restarted;
            self.next_number = None;
            self.doubted_end = None;
            self.played.clear();
        }

        let mut segments = playlist.segments;
        match self.next_number {
            Some(next) => {
                segments.retain(|segment| segment.number >= next);
                if let Some(first) = segments.first().filter(|first| first.number > next) {
                    continuity = Continuity::Missed(first.number - next);
                }
            }
            // After a restart, a short playlist is all new.
            None if playlist.has_ended
                || continuity == Continuity::Restarted && segments.len() <= 2 * LIVE_SEGMENTS => {}
            None => drop(segments.drain(..segments.len().saturating_sub(LIVE_SEGMENTS))),
        }
        self.next_number = segments
            .last()
            .map(|last| last.number + 1)
            .or(self.next_number);
        self.queue.extend(segments);
        self.has_ended = playlist.has_ended;
        continuity
    }

    /// An old copy from a cache goes backwards too, but its segments are the ones that we have
    /// played.
    fn has_restarted(
        &mut self,
        playlist: &MediaPlaylist,
        fingerprint_of: impl FnOnce(&MediaSegment) -> Option<u64>,
    ) -> bool {
        let Some((next, last)) = self.next_number.zip(playlist.segments.last()) else {
            return false;
        };
        let end = last.number + 1;
        let doubted_end = self.doubted_end.take();
        let shared = self.played.iter().rev().find_map(|played| {
            let index = played
                .segment
                .number
                .checked_sub(playlist.segments[0].number)?;
            Some((played, playlist.segments.get(usize::try_from(index).ok()?)?))
        });
        match shared {
            Some((played, listed))
                if end < next || file_name(listed) != file_name(&played.segment) =>
            {
                fingerprint_of(listed).is_some_and(|fingerprint| fingerprint != played.fingerprint)
            }
            // With nothing to compare, it has to show that it is alive.
            None if end < next => {
                self.doubted_end = Some(end);
                playlist.has_ended || doubted_end.is_some_and(|doubted| end > doubted)
            }
            _ => false,
        }
    }

    /// The segment that was due has been played, and had this content.
    pub fn fetched(&mut self, fingerprint: u64) {
        if self.played.len() == REMEMBERED_SEGMENTS {
            self.played.pop_front();
        }
        let segment = self.move_on();
        self.played.extend(segment.map(|segment| Played {
            segment,
            fingerprint,
        }));
    }

    /// Returns whether the segment is given up. A live stream cannot wait long for one.
    pub fn fetch_failed(&mut self, now: Instant) -> bool {
        self.back_off.fail(now);
        let spent = now - *self.first_failure.get_or_insert(now);
        let is_late = !self.has_ended
            && self.back_off.failures >= FEWEST_ATTEMPTS
            && spent >= self.target_duration;
        let is_given_up = is_late || self.back_off.failures >= BackOff::MOST_ATTEMPTS;
        if is_given_up {
            self.move_on();
        }
        is_given_up
    }

    fn move_on(&mut self) -> Option<MediaSegment> {
        self.back_off = BackOff::default();
        self.first_failure = None;
        self.queue.pop_front()
    }
}

/// The rest of an address may hold a token that changes.
fn file_name(segment: &MediaSegment) -> Option<&str> {
    segment.resource.url.path_segments()?.next_back()
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    fn playlist(numbers: Range<u64>, has_ended: bool) -> MediaPlaylist {
        let url = |number| url::Url::parse(&format!("http://tv.example/{number}.ts")).unwrap();
        let segment = |number| MediaSegment {
            number,
            resource: url(number).into(),
            key: None,
            initialization: None,
        };
        MediaPlaylist {
            segments: numbers.map(segment).collect(),
            target_duration: Duration::from_secs(2),
            has_ended,
        }
    }

    /// Each copy is its numbers, and what is added to them to give the segments' content. Returns
    /// what is played.
    fn follow(copies: &[(Range<u64>, u64)]) -> (Vec<u64>, Vec<Continuity>) {
        let mut position = Position::default();
        let mut now = Instant::now();
        let mut played = Vec::new();
        let mut sequels = Vec::new();
        for (numbers, run) in copies {
            position.reload_failed(now);
            assert_eq!(position.step(now), Step::Wait);
            now += MINUTE;
            assert_eq!(position.step(now), Step::Reload);
            sequels.push(
                position.reloaded(playlist(numbers.clone(), false), now, |listed| {
                    Some(run + listed.number)
                }),
            );
            while let Step::Fetch(segment) = position.step(now) {
                played.push(run + segment.number);
                position.fetched(run + segment.number);
            }
        }
        sequels.retain(|continuity| *continuity != Continuity::Smooth);
        (played, sequels)
    }

    #[test]
    fn failed_reloads_and_old_copies_repeat_nothing() {
        let copies =
            [10..15, 11..16, 10..15, 2..7, 2..7, 11..16, 3..8, 13..18].map(|numbers| (numbers, 0));
        assert_eq!(follow(&copies), ((12..18).collect(), vec![]));
    }

    #[test]
    fn an_early_restart_with_the_same_names_loses_nothing() {
        let found = follow(&[(0..3, 0), (0..1, 100), (0..4, 100)]);
        assert_eq!(
            found,
            (
                vec![0, 1, 2, 100, 101, 102, 103],
                vec![Continuity::Restarted]
            )
        );
    }

    #[test]
    fn a_late_restart_is_believed_once_it_moves() {
        let found = follow(&[(50..53, 0), (0..3, 100), (0..4, 100)]);
        assert_eq!(
            found,
            (
                vec![50, 51, 52, 100, 101, 102, 103],
                vec![Continuity::Restarted]
            )
        );
    }

    #[test]
    fn missed_segments_are_counted() {
        assert_eq!(
            follow(&[(0..2, 0), (5..7, 0)]),
            (vec![0, 1, 5, 6], vec![Continuity::Missed(3)])
        );
    }

    #[test]
    fn a_segment_is_tried_again_and_for_longer_in_a_finished_programme() {
        for (has_ended, attempts) in [(false, FEWEST_ATTEMPTS), (true, BackOff::MOST_ATTEMPTS)] {
            let mut position = Position::default();
            let start = Instant::now();
            position.reloaded(playlist(0..2, has_ended), start, |_| None);
            for attempt in 1..=attempts {
                let now = start + attempt * MINUTE;
                assert!(matches!(
                    position.step(now),
                    Step::Fetch(MediaSegment { number: 0, .. })
                ));
                assert_eq!(position.fetch_failed(now), attempt == attempts);
            }
            assert!(matches!(
                position.step(start),
                Step::Fetch(MediaSegment { number: 1, .. })
            ));
        }
    }
}
