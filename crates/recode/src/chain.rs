//! A chain of filters, from the words of a command line.

use std::ffi::{OsStr, OsString};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result, anyhow, bail, ensure};
use av::{Depth, PcmFormat};
use stagehand_core::separator::Separator;
use stagehand_core::{ChannelLayout, FilterType, Setting, Settings, Value, Values, filters};

const POST_MESSAGES: &str = "post-messages";

/// Filters, in the order that the audio passes them.
#[derive(Clone)]
pub struct Chain {
    pub links: Vec<Link>,
    /// The key is changed by this much after the filters.
    pub semitones: f32,
    /// Setting this breaks off a large model's chunk.
    pub stop: Arc<AtomicBool>,
    /// Holding the model saves loading it for every file.
    separators: Vec<Arc<dyn Separator>>,
}

/// One filter, with its settings.
#[derive(Clone, Copy)]
pub struct Link {
    pub settings: Settings,
    /// Others, for input that has a centre channel.
    pub settings_with_center: Option<Settings>,
    /// If this is true, each laugh or click is printed as the element would post it.
    pub posts_messages: bool,
}

/// Returns true if a word could be part of a chain, rather than a file's name.
pub fn looks_like_chain(word: &OsStr) -> bool {
    let is_part = |part: &str| {
        let is_property =
            part.contains('=') && (sets_text(part) || !part.contains(std::path::is_separator));
        part == "!" || is_property || filters::ALL.iter().any(|filter| filter.name == part)
    };
    word.to_str()
        .is_some_and(|word| parts_of(word).into_iter().all(is_part))
}

/// Returns true if the word gives a value to a property that takes text, such as a path.
fn sets_text(word: &str) -> bool {
    let mut settings = filters::ALL.iter().flat_map(|filter| filter.settings);
    word.split_once('=').is_some_and(|(name, _)| {
        settings.any(|setting| setting.name == name && matches!(setting.values, Values::Text))
    })
}

/// Splits a word that holds several, as when a whole chain is quoted. Text stays whole.
fn parts_of(word: &str) -> Vec<&str> {
    if sets_text(word) {
        return vec![word];
    }
    let mut parts = Vec::new();
    for part in word.split_whitespace() {
        if sets_text(part) {
            parts.push(part);
        } else {
            parts.extend(
                part.split('!')
                    .flat_map(|piece| ["!", piece])
                    .skip(1)
                    .filter(|piece| !piece.is_empty()),
            );
        }
    }
    parts
}

/// The error suggests a name.
pub fn filter_named(name: &str) -> Result<&'static FilterType> {
    let found = filters::ALL.into_iter().find(|filter| filter.name == name);
    found.with_context(|| {
        format!(
            "unknown element '{name}': {}",
            advice(name, filters::ALL.map(|filter| filter.name))
        )
    })
}

impl Chain {
    /// Reads the words, and loads any model that they name.
    pub fn parse(words: &[OsString]) -> Result<Self> {
        // Its pieces would be quoted in the errors below, and may be parts of a password.
        ensure!(
            !words
                .iter()
                .any(|word| word.to_string_lossy().contains("://")),
            "an address stands among the filters: the input and the output come last (see --help)"
        );
        let words: Vec<_> = words.iter().map(|word| word.to_string_lossy()).collect();
        let parts: Vec<_> = words.iter().flat_map(|word| parts_of(word)).collect();
        let links: Vec<_> = parts
            .split(|&part| part == "!")
            .map(Link::parse)
            .collect::<Result<_>>()?;
        let separators = links
            .iter()
            .filter_map(|link| link.settings.separator().transpose());
        Ok(Self {
            separators: separators
                .collect::<Result<_, _>>()
                .map_err(anyhow::Error::msg)?,
            links,
            semitones: 0.0,
            stop: Arc::default(),
        })
    }

    /// Returns its elements' names, for a message.
    pub fn names(&self) -> String {
        self.filters()
            .map(|filter| filter.name)
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// Returns what a player's menu calls the filtered track, such as "No laughs".
    pub fn track_title(&self) -> String {
        self.filters()
            .map(|filter| filter.track_title)
            .filter(|title| !title.is_empty())
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// Returns the speakers that leave the filters when these go in, as FFmpeg's masks.
    pub fn output_speakers(&self, mask: u64) -> u64 {
        let input = PcmFormat {
            rate: 48_000,
            channels: 0,
            mask: 0,
            depth: Depth::F32,
        }
        .with_mask(mask);
        let filtered = |pcm: PcmFormat, link: &Link| {
            let layout = pcm.core_format().layout;
            pcm.with_core_layout(link.for_input(layout).settings.preferred_output(layout))
        };
        self.links.iter().fold(input, filtered).mask
    }

    /// Fails if a filter cannot keep up with a live stream.
    pub fn check_is_live(&self) -> Result<()> {
        ensure!(
            self.links.iter().all(|link| link.settings.is_live()),
            "method=model is for files: it has seconds of latency, and may not keep up"
        );
        Ok(())
    }

    /// Returns true if one of its filters measures the noise.
    pub fn measures_noise(&self) -> bool {
        self.filters().any(|filter| filter.measures_noise)
    }

    /// Returns the loudness in LUFS that it brings speech to, if it does that.
    pub fn speech_loudness(&self) -> Option<f32> {
        self.links
            .iter()
            .rev()
            .find_map(|link| link.settings.speech_loudness())
    }

    /// Returns true if it takes a singer out.
    pub fn makes_karaoke(&self) -> bool {
        self.filters().any(|filter| *filter == filters::VOCALCANCEL)
    }

    /// Returns a chain that changes the key as this one does, and nothing else.
    pub fn key_alone(&self) -> Self {
        Self {
            links: vec![Settings::defaults(&filters::VOCALCANCEL).bypassed().into()],
            separators: Vec::new(),
            ..self.clone()
        }
    }

    fn filters(&self) -> impl Iterator<Item = &'static FilterType> {
        self.links.iter().map(|link| link.settings.filter())
    }

    /// Returns true if it leaves all audio as it is.
    pub fn is_bypassed(&self) -> bool {
        self.links.iter().all(|link| link.settings.is_bypassed())
    }

    /// Returns true if it has nothing to do in audio without laughs or clicks.
    pub fn only_removes_events(&self) -> bool {
        self.semitones == 0.0 && self.filters().all(|filter| filter.event_name.is_some())
    }

    /// The elements, and each property that is not at its default. A property that is added later
    /// does not change it, and a model is known by its content and not by its path.
    pub fn describe(&self) -> String {
        let describe = |link: &Link| {
            let filter = link.settings.filter();
            let defaults = Settings::defaults(filter);
            let mut text = filter.name.to_string();
            for (index, setting) in filter.settings.iter().enumerate() {
                if link.settings.value(index) != defaults.value(index)
                    && !matches!(setting.values, Values::Text)
                {
                    text += &format!(" {}={}", setting.name, link.settings.value(index));
                }
            }
            text
        };
        let mut parts: Vec<_> = self.links.iter().map(describe).collect();
        parts.extend(
            self.separators
                .iter()
                .map(|separator| format!("model {}", separator.fingerprint())),
        );
        parts.extend((self.semitones != 0.0).then(|| format!("key {}", self.semitones)));
        parts.join(" ! ")
    }

    /// What its laughs and clicks are called.
    pub fn event_names(&self) -> Vec<&'static str> {
        let mut names: Vec<_> = self
            .filters()
            .filter_map(|filter| filter.event_name)
            .collect();
        names.sort_unstable();
        names.dedup();
        names
    }
}

impl From<Settings> for Link {
    fn from(settings: Settings) -> Self {
        Self {
            settings,
            settings_with_center: None,
            posts_messages: false,
        }
    }
}

impl Link {
    /// Gives the filter its default settings.
    pub fn new(filter: &'static FilterType) -> Self {
        Settings::defaults(filter).into()
    }

    /// Returns the link with the settings for these channels.
    pub fn for_input(self, layout: ChannelLayout) -> Self {
        match self.settings_with_center {
            Some(settings) if layout.center().is_some() => Self { settings, ..self },
            _ => self,
        }
    }

    fn parse(words: &[&str]) -> Result<Self> {
        let (name, words) = words
            .split_first()
            .context("an element is required on each side of a !")?;
        let filter = filter_named(name)?;
        let mut link = Self::new(filter);
        for word in words {
            let (name, value) = word
                .split_once('=')
                .with_context(|| format!("'{word}' is not PROPERTY=VALUE"))?;
            match filter.index_of(name) {
                Some(index) => link
                    .settings
                    .set(index, parse_value(&filter.settings[index], value)?),
                None if name == POST_MESSAGES && filter.event_name.is_some() => {
                    link.posts_messages = parse_switch(name, value)?
                }
                None => {
                    let names = filter
                        .settings
                        .iter()
                        .map(|setting| setting.name)
                        .chain(filter.event_name.map(|_| POST_MESSAGES));
                    bail!(
                        "{} has no property '{name}': {}",
                        filter.name,
                        advice(name, names)
                    );
                }
            }
        }
        Ok(link)
    }
}

fn parse_switch(name: &str, text: &str) -> Result<bool> {
    match text.to_lowercase().as_str() {
        "true" | "yes" | "1" => Ok(true),
        "false" | "no" | "0" => Ok(false),
        _ => bail!("{name} must be true or false, not '{text}'"),
    }
}

fn parse_value(setting: &Setting, text: &str) -> Result<Value> {
    let name = setting.name;
    let range = setting.values.range();
    let (number, kind) = match setting.values {
        Values::Switch { .. } => return Ok(f64::from(parse_switch(name, text)?).into()),
        Values::Text => return Ok(Value::text(text)),
        Values::Choice(choices) => {
            let names: Vec<_> = choices.iter().map(|choice| choice.name).collect();
            let hint = nearest(text, &names)
                .map(|near| format!(" (did you mean {near}?)"))
                .unwrap_or_default();
            let refusal = || {
                anyhow!(
                    "{name} must be one of {}, not '{text}'{hint}",
                    names.join(", ")
                )
            };
            return names
                .iter()
                .position(|name| *name == text)
                .map(|index| Value::Number(index as f64))
                .ok_or_else(refusal);
        }
        Values::Angle => {
            let degrees = text
                .parse()
                .ok()
                .filter(|degrees: &f64| degrees.is_finite());
            return degrees
                .map(Value::Number)
                .with_context(|| format!("{name} must be a number of degrees, not '{text}'"));
        }
        Values::Number { .. } => (text.parse().ok(), "a number"),
        Values::Frames { .. } | Values::Nanoseconds { .. } => (
            text.parse::<u64>().ok().map(|whole| whole as f64),
            "a whole number",
        ),
    };
    let allowed = number.filter(|number| range.contains(number));
    allowed.map(Value::Number).with_context(|| {
        format!(
            "{name} must be {kind} from {} to {}, not '{text}'",
            range.start(),
            range.end()
        )
    })
}

fn nearest<'a>(word: &str, names: &[&'a str]) -> Option<&'a str> {
    let scored = names
        .iter()
        .map(|name| (strsim::jaro_winkler(&word.to_lowercase(), name), *name));
    scored
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}

fn advice<'a>(word: &str, names: impl IntoIterator<Item = &'a str>) -> String {
    let names: Vec<_> = names.into_iter().collect();
    nearest(word, &names).map_or_else(
        || format!("choose from {}", names.join(", ")),
        |name| format!("did you mean {name}?"),
    )
}
