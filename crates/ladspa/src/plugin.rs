//! Which plugins there are, and their ports. Hosts store a port by its number, so new ones go at
//! the end.

use std::sync::LazyLock;

use stagehand_core::{ChannelLayout, FilterType, filters};

use crate::range_hint::RangeHint;

const FIVE_ONE: ChannelLayout = ChannelLayout::positioned(0x3f);
const SEVEN_ONE: ChannelLayout = ChannelLayout::positioned(0xc3f);
/// "ST". Hosts find plugins by file and label, and nobody hands out these numbers any more.
const FIRST_ID: u32 = 0x53_5400;

pub static PLUGINS: LazyLock<Vec<Plugin>> = LazyLock::new(|| {
    let forms = [
        ("mono", ChannelLayout::MONO),
        ("stereo", ChannelLayout::STEREO),
        ("51", FIVE_ONE),
    ];
    let in_place = [
        &filters::LAUGHREMOVE,
        &filters::CENTERCUT,
        &filters::VOCALCANCEL,
        &filters::DECLICK,
    ];
    let shapes = in_place
        .into_iter()
        .flat_map(|filter| forms.map(|(suffix, layout)| (filter, suffix, layout, layout)))
        .chain([(&filters::SURROUNDPAN, "51", ChannelLayout::MONO, FIVE_ONE)])
        .chain(in_place.map(|filter| (filter, "71", SEVEN_ONE, SEVEN_ONE)));
    let plugin =
        |((filter, suffix, input, output), id): ((&'static FilterType, _, _, _), _)| Plugin {
            id,
            label: format!("{}_{suffix}", filter.name),
            name: format!(
                "Stagehand: {} ({})",
                filter.title,
                str::replace(suffix, "1", ".1")
            ),
            filter,
            input,
            output,
        };
    shapes.zip(FIRST_ID..).map(plugin).collect()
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
    /// In the order that hosts save them by, which is a promise.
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
        let controls = self.filter.settings.iter().map(|setting| Port {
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
