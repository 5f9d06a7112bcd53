//! Which plugins there are, and their ports. Hosts store a port by its number, so new ones go at
//! the end.

use std::sync::LazyLock;

use stagehand_core::{
    ChannelLayout, EngineError, FilterType, Format, PlanarInstance, Settings, Values, filters,
};

use crate::range_hint::RangeHint;

const FIVE_ONE: ChannelLayout = ChannelLayout::positioned(0x3f);
const SEVEN_ONE: ChannelLayout = ChannelLayout::positioned(0xc3f);
/// "ST". Hosts find plugins by file and label, and nobody hands out these numbers any more.
const FIRST_ID: u32 = 0x53_5400;
/// The first this many filters were numbered together, with their 7.1 forms last.
const NUMBERED_TOGETHER: usize = 5;

/// Every form of every filter. A new filter's forms follow all the others, so no ID ever changes.
pub static PLUGINS: LazyLock<Vec<Plugin>> = LazyLock::new(|| {
    let mut forms = Vec::new();
    for (place, filter) in filters::ALL.into_iter().enumerate() {
        let batch = place.max(NUMBERED_TOGETHER - 1);
        if Settings::defaults(filter)
            .output_layouts(ChannelLayout::MONO)
            .is_some()
        {
            forms.push(((batch, 1), filter, "51", ChannelLayout::MONO, FIVE_ONE));
            continue;
        }
        for (turn, suffix, layout) in [
            (0, "mono", ChannelLayout::MONO),
            (0, "stereo", ChannelLayout::STEREO),
            (0, "51", FIVE_ONE),
            (2, "71", SEVEN_ONE),
        ] {
            forms.push(((batch, turn), filter, suffix, layout, layout));
        }
    }
    forms.sort_by_key(|&(order, ..)| order);
    let numbered = forms.into_iter().zip(FIRST_ID..);
    numbered
        .map(|((_, filter, suffix, input, output), id)| Plugin {
            id,
            label: format!("{}_{suffix}", filter.name),
            name: format!(
                "Stagehand: {} ({})",
                filter.title,
                suffix.replace('1', ".1")
            ),
            filter,
            input,
            output,
        })
        .collect()
});

pub struct Plugin {
    pub id: u32,
    pub label: String,
    pub name: String,
    pub filter: &'static FilterType,
    pub input: ChannelLayout,
    pub output: ChannelLayout,
}

pub struct Port {
    pub name: String,
    pub role: Role,
    pub hint: RangeHint,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    AudioInput,
    AudioOutput,
    Latency,
    Control,
}

impl Plugin {
    /// Makes an instance with the default settings.
    pub fn instantiate(&self, rate: u32) -> Result<PlanarInstance, EngineError> {
        PlanarInstance::new(
            self.filter,
            Format {
                rate,
                layout: self.input,
            },
            self.output,
        )
    }

    /// Gives the setting at `index` its port's value, as the host last wrote it.
    pub fn set_control(&self, instance: &mut PlanarInstance, index: usize, value: f32) {
        // A host works a default out in floats, and misses it slightly.
        const TOLERANCE: f64 = 1e-4;
        let values = self.filter.settings[index].values;
        let default = values.default_value();
        let value = match values {
            // ladspa.h has a toggle on at any value above zero.
            Values::Switch { .. } => f64::from(value > 0.0),
            _ if (f64::from(value) - default).abs() <= TOLERANCE * default.abs() => default,
            _ => f64::from(value),
        };
        instance.set(index, value);
    }

    /// Lists the ports in the order that hosts save them by, which is a promise.
    pub fn ports(&self) -> Vec<Port> {
        let plain = |name: String, role| Port {
            name,
            role,
            hint: RangeHint::default(),
        };
        let audio = |layout, direction: &'static str, role| {
            channel_names(layout)
                .iter()
                .map(move |channel| plain(format!("{direction}{channel}"), role))
        };
        let controls = self.filter.live_settings().map(|(_, setting)| Port {
            name: setting.name.into(),
            role: Role::Control,
            hint: RangeHint::of(setting.values),
        });
        audio(self.input, "in", Role::AudioInput)
            .chain(audio(self.output, "out", Role::AudioOutput))
            .chain([Port {
                name: "latency".into(),
                role: Role::Latency,
                hint: RangeHint::DEFAULT_ZERO,
            }])
            .chain(controls)
            .collect()
    }
}

fn channel_names(layout: ChannelLayout) -> &'static [&'static str] {
    match layout.count() {
        1 => &[""],
        count => &["-FL", "-FR", "-FC", "-LFE", "-RL", "-RR", "-SL", "-SR"][..count],
    }
}
