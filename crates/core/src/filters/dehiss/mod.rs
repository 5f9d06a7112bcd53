//! dehiss: lowers hiss, hum and rumble. The extract is all three.
//!
//! Each `group` of channels is filtered as mid and side. The `hum` is subtracted first. A `tracker`
//! then finds the noise from `measures` of each band, and the `suppressor` extracts that, by the
//! `snr` of each bin. The `rumble` filter runs beside them.

mod grid;
mod group;
mod hum;
mod measures;
mod rumble;
mod settings;
mod snr;
mod suppressor;
mod tracker;

use crate::channel_layout::ChannelLayout;
use crate::filter::{Built, Filter};
use crate::processor::{Block, FixedHop, Format, MainsHum, Mix, Noise, Processor};
use grid::{Grid, LONG_HOP};
use group::GroupFilter;
pub use settings::Dehiss;
use settings::Place;

impl Filter for Dehiss {
    const NAME: &'static str = "dehiss";
    const TITLE: &'static str = "Dehisser";
    const TRACK_TITLE: &'static str = "Less noise";
    const DESCRIPTION: &'static str = "Lowers the hiss, hum and rumble of records and tapes";
    const BYPASS: Option<usize> = Some(Place::bypass as usize);
    const MEASURES_NOISE: bool = true;
    const OPENING_SECONDS: f64 = 60.0;

    fn latency(&self, input: Format) -> usize {
        (LONG_HOP + suppressor::DELAY) * Grid::new(input.rate).factor
    }

    fn processor(&self, input: Format, _output: ChannelLayout) -> Built<Self> {
        let grid = Grid::new(input.rate);
        // All that the LFE channel has would pass for rumble.
        let groups = input
            .layout
            .groups()
            .filter(|group| input.layout.lfe() != Some(group.channels()[0]));
        let dehisser = Dehisser {
            groups: groups.map(|group| GroupFilter::new(grid, group)).collect(),
            channels: input.channels() - usize::from(input.layout.lfe().is_some()),
        };
        Ok(Some(Box::new(FixedHop::new(
            dehisser,
            LONG_HOP * grid.factor,
            input.channels(),
        ))))
    }

    fn mix(&self, input: ChannelLayout, _output: ChannelLayout) -> Mix {
        self.output.mix(input, 1.0, self.bypass)
    }
}

struct Dehisser {
    groups: Vec<GroupFilter>,
    channels: usize,
}

impl Processor<Dehiss> for Dehisser {
    fn process(&mut self, settings: &Dehiss, block: Block<'_>) {
        for group in &mut self.groups {
            group.process(settings, block.input, block.extract);
        }
    }

    fn reset(&mut self) {
        self.groups.iter_mut().for_each(GroupFilter::reset);
    }

    fn rewind(&mut self) {
        self.groups.iter_mut().for_each(GroupFilter::rewind);
    }

    fn noise(&self) -> Option<Noise> {
        let hums = || self.groups.iter().filter_map(GroupFilter::hum);
        let dbfs = |power: f32| 10.0 * (power / self.channels as f32).log10();
        Some(Noise {
            level: dbfs(self.groups.iter().map(GroupFilter::noise_power).sum()),
            hum: hums().next().map(|(hertz, _)| MainsHum {
                hertz,
                level: dbfs(hums().map(|(_, power)| power).sum()),
            }),
        })
    }
}
