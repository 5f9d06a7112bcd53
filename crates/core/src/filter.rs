//! A filter as hosts and the engine see it.

use crate::channel_layout::ChannelLayout;
use crate::processor::{Block, Format, Mix, Noise, Processor};
use crate::setting::{Setting, Typed, Value, Values};

/// What a filter's settings struct implements.
pub(crate) trait Filter: Typed + Sized + 'static {
    const NAME: &'static str;
    const TITLE: &'static str;
    const TRACK_TITLE: &'static str;
    const DESCRIPTION: &'static str;
    const EVENT_NAME: Option<&'static str> = None;
    /// The places of these two among its settings.
    const METHOD: Option<usize> = None;
    const BYPASS: Option<usize> = None;
    /// This is true if the extract goes on and on, so that it would click where a stream starts or
    /// ends.
    const FADES_AT_ENDS: bool = true;
    const MEASURES_NOISE: bool = false;
    const OPENING_SECONDS: f64 = 0.0;
    /// This many methods, at the end of the list, are too slow for real-time hosts.
    const OFFLINE_METHODS: usize = 0;
    /// This is true if it can fold its output down to mono or stereo, for a host that has no more.
    const FOLDS_DOWN: bool = false;

    fn output_layouts(&self, _input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        None
    }

    /// Changes the values as little as it takes for the output to have the input's channels.
    fn keep_channels(_values: &mut [Value], _input: ChannelLayout) {}

    /// Returns true if an output without an LFE channel would lose something.
    fn needs_lfe(&self) -> bool {
        false
    }

    /// Returns the loudness in LUFS that it brings speech to, if it does that.
    fn speech_loudness(&self) -> Option<f32> {
        None
    }

    /// Returns the file of the large separator that it runs, if it runs one.
    fn model_location(&self) -> Option<&'static str> {
        None
    }

    /// Returns the frames by which the processor's extract lags its input.
    fn latency(&self, _input: Format) -> usize {
        0
    }

    /// Without a processor the extract is silent.
    fn processor(&self, input: Format, output: ChannelLayout) -> Built<Self>;

    fn mix(&self, input: ChannelLayout, output: ChannelLayout) -> Mix;

    fn warning(&self, _input: ChannelLayout) -> Option<&'static str> {
        None
    }
}

/// A processor, if the settings need one, or a sentence on why it cannot be made.
pub(crate) type Built<T> = Result<Option<Box<dyn Processor<T>>>, String>;

/// A filter, as a host sees it.
#[derive(Debug)]
pub struct FilterType {
    pub name: &'static str,
    pub title: &'static str,
    /// What a player's menu calls a track that it has filtered. It is empty if that goes unsaid.
    pub track_title: &'static str,
    pub description: &'static str,
    /// What one of its [`Event`](crate::Event)s is called, if it has any.
    pub event_name: Option<&'static str>,
    pub settings: &'static [Setting],
    /// Which of them chooses the method, if it has several.
    pub method: Option<usize>,
    /// This is true if its engine reports the [`Noise`].
    pub measures_noise: bool,
    /// It does better for having heard this much of a file first, and been rewound.
    pub opening_seconds: f64,
    pub(crate) offline_methods: usize,
    pub(crate) folds_down: bool,
    pub(crate) model_location: fn(&[Value]) -> Option<&'static str>,
    pub(crate) bypass: Option<usize>,
    pub(crate) fades_at_ends: bool,
    pub(crate) keep_channels: fn(&mut [Value], ChannelLayout),
    pub(crate) needs_lfe: fn(&[Value]) -> bool,
    pub(crate) speech_loudness: fn(&[Value]) -> Option<f32>,
    pub(crate) output_layouts: fn(&[Value], ChannelLayout) -> Option<Vec<ChannelLayout>>,
    pub(crate) latency: fn(&[Value], Format) -> usize,
    pub(crate) processor: fn(&[Value], Format, ChannelLayout) -> Built<[Value]>,
    pub(crate) mix: fn(&[Value], ChannelLayout, ChannelLayout) -> Mix,
    pub(crate) warning: fn(&[Value], ChannelLayout) -> Option<&'static str>,
}

impl FilterType {
    pub(crate) const fn of<F: Filter>() -> Self {
        Self {
            name: F::NAME,
            title: F::TITLE,
            track_title: F::TRACK_TITLE,
            description: F::DESCRIPTION,
            event_name: F::EVENT_NAME,
            settings: F::SETTINGS,
            method: F::METHOD,
            measures_noise: F::MEASURES_NOISE,
            opening_seconds: F::OPENING_SECONDS,
            offline_methods: F::OFFLINE_METHODS,
            folds_down: F::FOLDS_DOWN,
            model_location: |values| F::from_values(values).model_location(),
            bypass: F::BYPASS,
            fades_at_ends: F::FADES_AT_ENDS,
            keep_channels: F::keep_channels,
            needs_lfe: |values| F::from_values(values).needs_lfe(),
            speech_loudness: |values| F::from_values(values).speech_loudness(),
            output_layouts: |values, input| F::from_values(values).output_layouts(input),
            latency: |values, input| F::from_values(values).latency(input),
            processor: |values, input, output| {
                let processor = F::from_values(values).processor(input, output)?;
                Ok(processor.map(|processor| Box::new(processor) as _))
            },
            mix: |values, input, output| F::from_values(values).mix(input, output),
            warning: |values, input| F::from_values(values).warning(input),
        }
    }

    /// Returns the values that a real-time host offers for the setting at this place, if it offers any.
    pub fn live_values(&self, index: usize) -> Option<Values> {
        match self.settings[index].values {
            Values::Text => None,
            Values::Choice(methods) if self.method == Some(index) => Some(Values::Choice(
                &methods[..methods.len() - self.offline_methods],
            )),
            values => Some(values),
        }
    }

    /// Lists the settings that a real-time host offers, each with its place and those values.
    pub fn live_settings(&self) -> impl Iterator<Item = (usize, Setting)> {
        self.settings
            .iter()
            .enumerate()
            .filter_map(|(index, &setting)| {
                Some((
                    index,
                    Setting {
                        values: self.live_values(index)?,
                        ..setting
                    },
                ))
            })
    }

    /// Returns the place of a setting that a user has named.
    pub fn index_of(&self, setting: &str) -> Option<usize> {
        self.settings
            .iter()
            .position(|candidate| candidate.name == setting)
    }
}

impl PartialEq for FilterType {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

/// Lets the engine run any filter's processor.
impl<F: Filter> Processor<[Value]> for Box<dyn Processor<F>> {
    fn process(&mut self, values: &[Value], block: Block<'_>) {
        self.as_mut().process(&F::from_values(values), block);
    }

    fn reset(&mut self) {
        self.as_mut().reset();
    }

    fn rewind(&mut self) {
        self.as_mut().rewind();
    }

    fn next_track(&mut self) {
        self.as_mut().next_track();
    }

    fn forget_context(&mut self) {
        self.as_mut().forget_context();
    }

    fn noise(&self) -> Option<Noise> {
        self.as_ref().noise()
    }
}
