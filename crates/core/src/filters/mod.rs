//! The five filters. Each folder has one's settings, with the mix that they ask for, and its
//! methods.

mod center;
mod common;
mod declick;
mod flaws;
mod laugh;
mod pan;
mod vocal;
mod voice;

use crate::engine::{Block, Mix, Processor};
use crate::settings::Typed;
use crate::{ChannelLayout, Format, Setting, Settings};

pub use pan::OUTPUT_LAYOUTS as SURROUNDPAN_LAYOUTS;

pub static LAUGHREMOVE: FilterType = FilterType::of::<laugh::LaughRemove>();
pub static CENTERCUT: FilterType = FilterType::of::<center::CenterCut>();
pub static VOCALCANCEL: FilterType = FilterType::of::<vocal::VocalCancel>();
pub static SURROUNDPAN: FilterType = FilterType::of::<pan::SurroundPan>();
pub static DECLICK: FilterType = FilterType::of::<declick::Declick>();
pub static ALL: [&FilterType; 5] = [
    &LAUGHREMOVE,
    &CENTERCUT,
    &VOCALCANCEL,
    &SURROUNDPAN,
    &DECLICK,
];

/// What a filter's settings struct implements.
trait Filter: Typed + Sized + 'static {
    const NAME: &'static str;
    const TITLE: &'static str;
    const DESCRIPTION: &'static str;
    const EVENT_NAME: Option<&'static str> = None;
    /// The places of these two among its settings.
    const METHOD: Option<usize> = None;
    const BYPASS: Option<usize> = None;
    /// Whether the extract goes on and on, so that it would click where a stream starts or ends.
    const FADES_AT_ENDS: bool = true;

    fn output_layouts(&self, _input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        None
    }

    /// Whether an output without an LFE channel would lose something.
    fn needs_lfe(&self) -> bool {
        false
    }

    /// Without a processor the extract is silent, and there is no latency.
    fn processor(&self, input: Format, output: ChannelLayout) -> Option<Box<dyn Processor<Self>>>;

    fn mix(&self, input: ChannelLayout, output: ChannelLayout) -> Mix;

    fn warning(&self, _input: ChannelLayout) -> Option<&'static str> {
        None
    }
}

type MakeProcessor = fn(&Settings, Format, ChannelLayout) -> Option<Box<dyn Processor<Settings>>>;

/// One of the five filters, as a host sees it.
#[derive(Debug)]
pub struct FilterType {
    pub name: &'static str,
    pub title: &'static str,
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
    processor: MakeProcessor,
    mix: fn(&Settings, ChannelLayout, ChannelLayout) -> Mix,
    warning: fn(&Settings, ChannelLayout) -> Option<&'static str>,
}

impl FilterType {
    const fn of<F: Filter>() -> Self {
        Self {
            name: F::NAME,
            title: F::TITLE,
            description: F::DESCRIPTION,
            event_name: F::EVENT_NAME,
            settings: F::SETTINGS,
            method: F::METHOD,
            bypass: F::BYPASS,
            fades_at_ends: F::FADES_AT_ENDS,
            needs_lfe: |settings| settings.typed::<F>().needs_lfe(),
            output_layouts: |settings, input| settings.typed::<F>().output_layouts(input),
            processor: |settings, input, output| {
                Some(Box::new(settings.typed::<F>().processor(input, output)?))
            },
            mix: |settings, input, output| settings.typed::<F>().mix(input, output),
            warning: |settings, input| settings.typed::<F>().warning(input),
        }
    }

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
    /// The possible outputs, best first, or `None` if the output always has the input's layout.
    pub fn output_layouts(&self, input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        (self.filter().output_layouts)(self, input)
    }

    /// For a host that takes any output: the best, with an LFE channel if anything is sent there.
    pub fn preferred_output(&self, input: ChannelLayout) -> ChannelLayout {
        let needs_lfe = (self.filter().needs_lfe)(self);
        let layouts = self.output_layouts(input).unwrap_or_default();
        layouts
            .into_iter()
            .find(|layout| !needs_lfe || layout.lfe().is_some())
            .unwrap_or(input)
    }

    /// For a host whose channels are fixed: the nearest settings under which centercut's output has
    /// the input's.
    pub fn keeping_channels(mut self, input: ChannelLayout) -> Self {
        if self.filter() == &CENTERCUT {
            center::keep_channels(&mut self, input);
        }
        self
    }

    /// Why the filter cannot do its job on this input. A host tells the user, once.
    pub fn warning(&self, input: Format) -> Option<&'static str> {
        if !input.has_supported_rate() {
            return Some("The sample rate is outside 4 to 768 kHz, so the audio passes unfiltered");
        }
        (self.filter().warning)(self, input.layout)
    }

    pub(crate) fn processor(
        &self,
        input: Format,
        output: ChannelLayout,
    ) -> Option<Box<dyn Processor<Self>>> {
        (self.filter().processor)(self, input, output)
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

    fn latency(&self) -> usize {
        self.as_ref().latency()
    }

    fn reset(&mut self) {
        self.as_mut().reset();
    }
}
