//! Delays changes of the mix by an engine's latency.
//!
//! An audio editor sends a change along with the input that it is meant for. The mix is applied to
//! the output, where that audio arrives later.

use std::collections::VecDeque;

use crate::engine::SettingsPair;
use crate::settings::Settings;

/// This is enough for a change at every step of the engine, through half a second of latency.
const MOST_WAITING: usize = 256;

pub struct DelayedAutomation {
    outgoing: Settings,
    /// Each change waits with the frame of input at which it came.
    waiting: VecDeque<(u64, Settings)>,
}

impl DelayedAutomation {
    pub fn new(settings: Settings) -> Self {
        Self {
            outgoing: settings,
            waiting: VecDeque::with_capacity(MOST_WAITING),
        }
    }

    /// Drops the waiting changes.
    pub fn jump_to(&mut self, settings: Settings) {
        self.outgoing = settings;
        self.waiting.clear();
    }

    /// Returns true if the output has caught up with these settings.
    pub fn is_settled(&self, settings: &Settings) -> bool {
        self.waiting.is_empty() && self.outgoing == *settings
    }

    /// Serves as the engine's controller.
    pub fn step(&mut self, incoming: Settings, frame_in: u64, frame_out: u64) -> SettingsPair {
        let newest = self
            .waiting
            .back()
            .map_or(&self.outgoing, |(_, settings)| settings);
        if *newest != incoming && self.waiting.len() < MOST_WAITING {
            self.waiting.push_back((frame_in, incoming));
        }
        while let Some((_, due)) = self.waiting.pop_front_if(|(frame, _)| *frame <= frame_out) {
            self.outgoing = due;
        }
        SettingsPair {
            incoming,
            outgoing: self.outgoing,
        }
    }
}
