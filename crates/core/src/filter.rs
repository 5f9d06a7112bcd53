//! A filter as hosts and the engine see it: its type, and a value for each of its settings.

use crate::channel_layout::ChannelLayout;
use crate::engine::mix::Mix;
use crate::engine::processor::{Block, Format, Processor};
use crate::filters::MOST_SETTINGS;
use crate::settings::{Setting, Typed, Value};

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

    /// A filter that has no bypass is never bypassed.
    pub fn is_bypassed(&self) -> bool {
        self.filter
            .bypass
            .is_some_and(|index| self.get(index) != 0.0)
    }

    /// Turns `bypass` on, if the filter has it.
    pub(crate) fn bypassed(mut self) -> Self {
        if let Some(index) = self.filter.bypass {
            self.set(index, 1.0);
        }
        self
    }

    pub(crate) fn typed<T: Typed>(&self) -> T {
        T::from_values(&self.values)
    }
}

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

    fn output_layouts(&self, _input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        None
    }

    /// Returns true if an output without an LFE channel would lose something.
    fn needs_lfe(&self) -> bool {
        false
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
    /// What a player's menu calls a track that it has filtered.
    pub track_title: &'static str,
    pub description: &'static str,
    /// What one of its [`Event`](crate::Event)s is called, if it has any.
    pub event_name: Option<&'static str>,
    pub settings: &'static [Setting],
    /// Which of them chooses the method, if it has several.
    pub method: Option<usize>,
    pub(crate) bypass: Option<usize>,
    pub(crate) fades_at_ends: bool,
    needs_lfe: fn(&Settings) -> bool,
    output_layouts: fn(&Settings, ChannelLayout) -> Option<Vec<ChannelLayout>>,
    latency: fn(&Settings, Format) -> usize,
    processor: fn(&Settings, Format, ChannelLayout) -> Built<Settings>,
    mix: fn(&Settings, ChannelLayout, ChannelLayout) -> Mix,
    warning: fn(&Settings, ChannelLayout) -> Option<&'static str>,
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
            bypass: F::BYPASS,
            fades_at_ends: F::FADES_AT_ENDS,
            needs_lfe: |settings| settings.typed::<F>().needs_lfe(),
            output_layouts: |settings, input| settings.typed::<F>().output_layouts(input),
            latency: |settings, input| settings.typed::<F>().latency(input),
            processor: |settings, input, output| {
                let processor = settings.typed::<F>().processor(input, output)?;
                Ok(processor.map(|processor| Box::new(processor) as _))
            },
            mix: |settings, input, output| settings.typed::<F>().mix(input, output),
            warning: |settings, input| settings.typed::<F>().warning(input),
        }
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

impl Settings {
    /// Returns the possible outputs, best first, or `None` if the output always has the input's layout.
    pub fn output_layouts(&self, input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        (self.filter().output_layouts)(self, input)
    }

    /// Returns the best output, with an LFE channel if anything is sent there.
    pub fn preferred_output(&self, input: ChannelLayout) -> ChannelLayout {
        let needs_lfe = (self.filter().needs_lfe)(self);
        let layouts = self.output_layouts(input).unwrap_or_default();
        layouts
            .into_iter()
            .find(|layout| !needs_lfe || layout.lfe().is_some())
            .unwrap_or(input)
    }

    /// Says why the filter cannot do its job on this input. A host tells the user, once.
    pub fn warning(&self, input: Format) -> Option<&'static str> {
        if !input.has_supported_rate() {
            return Some("The sample rate is outside 4 to 768 kHz, so the audio passes unfiltered");
        }
        (self.filter().warning)(self, input.layout)
    }

    /// Returns the frames by which an engine's output would lag this input. It builds nothing.
    pub fn latency(&self, input: Format) -> usize {
        if input.has_supported_rate() {
            (self.filter().latency)(self, input)
        } else {
            0
        }
    }

    pub(crate) fn processor(&self, input: Format, output: ChannelLayout) -> Built<Self> {
        if input.has_supported_rate() {
            (self.filter().processor)(self, input, output)
        } else {
            Ok(None)
        }
    }

    pub(crate) fn mix(&self, input: ChannelLayout, output: ChannelLayout) -> Mix {
        (self.filter().mix)(self, input, output)
    }
}

/// Lets the engine run any filter's processor.
impl<F: Filter> Processor<Settings> for Box<dyn Processor<F>> {
    fn process(&mut self, settings: &Settings, block: Block<'_>) {
        self.as_mut().process(&settings.typed(), block);
    }

    fn reset(&mut self) {
        self.as_mut().reset();
    }

    fn rewind(&mut self) {
        self.as_mut().rewind();
    }

    fn forget_context(&mut self) {
        self.as_mut().forget_context();
    }
}
