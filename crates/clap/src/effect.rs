//! One instance of a plugin, as the host's threads share it.

use std::io::{self, Read};
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use stagehand_core::{FilterType, Format, Settings};

use crate::parameter::Parameter;
use crate::speakers::{Buses, Speakers};
use crate::state;

/// It holds only atomics, so that the audio thread never waits for another.
pub struct Effect {
    pub filter: &'static FilterType,
    /// These are the bits of each setting's value.
    values: Vec<AtomicU64>,
    /// This is true if values have changed without an event that tells the audio thread.
    has_news: AtomicBool,
    speakers: [AtomicU64; 2],
}

impl Effect {
    /// Starts with the default settings and channels.
    pub fn new(filter: &'static FilterType) -> Self {
        let Buses { input, output } = Buses::default_for(filter);
        Self {
            filter,
            values: filter
                .settings
                .iter()
                .map(|setting| setting.values.default_value().to_bits().into())
                .collect(),
            has_news: AtomicBool::new(false),
            speakers: [input.0.into(), output.0.into()],
        }
    }

    /// Finds the parameter that a host names.
    pub fn parameter(&self, id: u32) -> Option<Parameter> {
        Parameter::with_id(self.filter, id)
    }

    /// Returns a parameter's value, in its setting's units.
    pub fn value(&self, parameter: Parameter) -> f64 {
        f64::from_bits(self.values[parameter.index()].load(Relaxed))
    }

    /// Takes a parameter's value, in its setting's units.
    pub fn set_value(&self, parameter: Parameter, value: f64) {
        self.values[parameter.index()].store(value.to_bits(), Relaxed);
    }

    /// Returns all the values.
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::defaults(self.filter);
        for parameter in Parameter::all(self.filter) {
            settings.set(parameter.index(), self.value(parameter));
        }
        settings
    }

    /// Returns true if a renderer that was made for these settings cannot follow the values as they now are.
    pub fn has_outgrown(&self, settings: &Settings) -> bool {
        Parameter::all(self.filter).any(|parameter| {
            parameter.needs_restart() && self.value(parameter) != settings.get(parameter.index())
        })
    }

    /// Takes a saved state. If that fails, nothing changes.
    pub fn load(&self, reader: impl Read) -> io::Result<()> {
        let settings = state::read(self.filter, reader)?;
        for parameter in Parameter::all(self.filter) {
            self.set_value(parameter, settings.get(parameter.index()));
        }
        self.has_news.store(true, Release);
        Ok(())
    }

    /// Returns true if a state has been loaded since the last call.
    pub fn take_news(&self) -> bool {
        self.has_news.swap(false, Acquire)
    }

    /// Returns the latency in frames that a renderer would have at this rate.
    pub fn latency(&self, rate: f64) -> u32 {
        let layout = self.buses().input.layout();
        layout.map_or(0, |layout| {
            self.settings().latency(Format {
                rate: rate.round() as u32,
                layout,
            }) as u32
        })
    }

    /// Returns the channels.
    pub fn buses(&self) -> Buses {
        let [input, output] = self
            .speakers
            .each_ref()
            .map(|mask| Speakers(mask.load(Relaxed)));
        Buses { input, output }
    }

    /// Returns false, and changes nothing, if the filter cannot have these channels.
    pub fn set_buses(&self, buses: Buses) -> bool {
        let is_possible = buses.layouts(self.filter).is_some();
        if is_possible {
            self.speakers[0].store(buses.input.0, Relaxed);
            self.speakers[1].store(buses.output.0, Relaxed);
        }
        is_possible
    }
}
