//! A filter with a value for each of its settings, and what follows from those.

use std::sync::Arc;

use crate::channel_layout::ChannelLayout;
use crate::filter::{Built, FilterType};
use crate::filters::MOST_SETTINGS;
use crate::processor::{Format, Mix};
use crate::separator::{self, Separator};
use crate::setting::Value;

/// A filter, and a value for each of its settings, in the order of [`FilterType::settings`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    filter: &'static FilterType,
    values: [Value; MOST_SETTINGS],
}

impl Settings {
    /// Gives each setting its default.
    pub fn defaults(filter: &'static FilterType) -> Self {
        let mut values = [Value::Number(0.0); _];
        for (value, setting) in values.iter_mut().zip(filter.settings) {
            *value = setting.values.nearest(f64::NAN);
        }
        Self { filter, values }
    }

    pub fn filter(&self) -> &'static FilterType {
        self.filter
    }

    /// Returns the value at this place in the filter's list of settings.
    pub fn value(&self, index: usize) -> Value {
        self.values[index]
    }

    /// Returns that value as a number.
    pub fn get(&self, index: usize) -> f64 {
        self.values[index].number()
    }

    /// Takes the nearest allowed value, so that no host can hand a filter one that it was not
    /// written for.
    pub fn set(&mut self, index: usize, value: impl Into<Value>) {
        self.values[index] = self.filter.settings[index].values.nearest(value);
    }

    /// Returns the value of a setting that the filter is known to have, as a number.
    pub fn named(&self, name: &str) -> f64 {
        self.get(
            self.filter
                .index_of(name)
                .expect("one of the filter's settings"),
        )
    }

    /// Changes a setting that the filter is known to have.
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.set(
            self.filter
                .index_of(name)
                .expect("one of the filter's settings"),
            value,
        );
        self
    }

    /// A filter that has no bypass is never bypassed.
    pub fn is_bypassed(&self) -> bool {
        self.filter
            .bypass
            .is_some_and(|index| self.get(index) != 0.0)
    }

    /// Turns `bypass` on, if the filter has it.
    pub fn bypassed(mut self) -> Self {
        if let Some(index) = self.filter.bypass {
            self.set(index, 1.0);
        }
        self
    }

    /// Returns the nearest settings under which the output has the input's channels.
    pub(crate) fn keeping_channels(mut self, input: ChannelLayout) -> Self {
        (self.filter.keep_channels)(&mut self.values, input);
        self
    }

    pub(crate) fn values(&self) -> &[Value] {
        &self.values
    }

    /// Returns the possible outputs, best first, or `None` if the output always has the input's layout.
    pub fn output_layouts(&self, input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        (self.filter.output_layouts)(&self.values, input)
    }

    /// Lists every output that an engine can be made for.
    pub fn possible_outputs(&self, input: ChannelLayout) -> Vec<ChannelLayout> {
        let mut layouts = self.output_layouts(input).unwrap_or_else(|| vec![input]);
        if self.filter.folds_down {
            layouts.extend([ChannelLayout::STEREO, ChannelLayout::MONO]);
        }
        layouts
    }

    /// Returns the best output, with an LFE channel if anything is sent there.
    pub fn preferred_output(&self, input: ChannelLayout) -> ChannelLayout {
        let needs_lfe = (self.filter.needs_lfe)(&self.values);
        let layouts = self.output_layouts(input).unwrap_or_default();
        layouts
            .into_iter()
            .find(|layout| !needs_lfe || layout.lfe().is_some())
            .unwrap_or(input)
    }

    /// Returns the loudness in LUFS that the filter brings speech to, if it does that.
    pub fn speech_loudness(&self) -> Option<f32> {
        (self.filter.speech_loudness)(&self.values)
    }

    /// Returns true if the method is one that a real-time host can run.
    pub fn is_live(&self) -> bool {
        self.filter
            .live_settings()
            .all(|(index, setting)| setting.values.range().contains(&self.get(index)))
    }

    /// Loads the large separator that the filter runs, if it runs one. Engines share it while it lives.
    pub fn separator(&self) -> Result<Option<Arc<dyn Separator>>, String> {
        (self.filter.model_location)(&self.values)
            .map(separator::load)
            .transpose()
    }

    /// Says why the filter cannot do its job on this input. A host tells the user, once.
    pub fn warning(&self, input: Format) -> Option<&'static str> {
        if !input.has_supported_rate() {
            return Some("The sample rate is outside 4 to 768 kHz, so the audio passes unfiltered");
        }
        (self.filter.warning)(&self.values, input.layout)
    }

    /// Returns the frames by which an engine's output would lag this input. It builds no engine.
    pub fn latency(&self, input: Format) -> usize {
        if input.has_supported_rate() {
            (self.filter.latency)(&self.values, input)
        } else {
            0
        }
    }

    pub(crate) fn processor(&self, input: Format, output: ChannelLayout) -> Built<[Value]> {
        if input.has_supported_rate() {
            (self.filter.processor)(&self.values, input, output)
        } else {
            Ok(None)
        }
    }

    pub(crate) fn mix(&self, input: ChannelLayout, output: ChannelLayout) -> Mix {
        (self.filter.mix)(&self.values, input, output)
    }
}
