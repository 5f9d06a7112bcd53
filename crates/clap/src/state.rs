//! What a host saves in a project or a preset. It is a stored format, which every later release reads.
//!
//! It is JSON. Settings and choices go by name, and numbers are in the element's own units:
//! `{"version":1,"filter":"vocalcancel","settings":{"level":0.8,"method":"band"}}`.

use std::io::{self, Read, Write};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stagehand_core::{FilterType, Settings, Values};

const VERSION: u32 = 1;
const MOST_BYTES: u64 = 65_536;

#[derive(Deserialize, Serialize)]
struct State {
    version: u32,
    filter: String,
    settings: Map<String, Value>,
}

/// Writes every setting, so that a later change of a default does not alter a project.
pub fn write(settings: Settings, mut writer: impl Write) -> io::Result<()> {
    let named = settings.filter().live_settings().map(|(index, setting)| {
        let value = match setting.values {
            Values::Choice(choices) => choices[settings.get(index) as usize].name.into(),
            _ => settings.get(index).into(),
        };
        (setting.name.into(), value)
    });
    let state = State {
        version: VERSION,
        filter: settings.filter().name.into(),
        settings: named.collect(),
    };
    writer.write_all(&serde_json::to_vec(&state)?)
}

/// A setting that the state lacks has its default, and one that this release lacks is passed over.
pub fn read(filter: &'static FilterType, reader: impl Read) -> io::Result<Settings> {
    // Some hosts pad what they were given, so nothing after the object is read.
    let state = State::deserialize(&mut serde_json::Deserializer::from_reader(
        reader.take(MOST_BYTES),
    ))?;
    if state.version != VERSION || state.filter != filter.name {
        return Err(io::Error::other(
            "the state is from a newer release, or from another filter",
        ));
    }
    let mut settings = Settings::defaults(filter);
    for (index, setting) in filter.live_settings() {
        let value = match state.settings.get(setting.name) {
            Some(Value::String(name)) => setting.values.parse(name),
            Some(value) => value.as_f64().map(|number| setting.values.nearest(number)),
            None => continue,
        };
        settings.set(
            index,
            value.ok_or_else(|| {
                io::Error::other(format!("{} has an unknown value", setting.name))
            })?,
        );
    }
    Ok(settings)
}

#[cfg(test)]
mod tests {
    use stagehand_core::filters::{DECLICK, VOCALCANCEL};

    use super::*;

    const VERSION_1: &str = r#"{"version":1,"filter":"vocalcancel","settings":{"level":0.8,"method":"band","later":1}}"#;

    #[test]
    fn version_1_is_read_and_what_is_written_comes_back() {
        let settings = read(&VOCALCANCEL, format!("{VERSION_1}\0\0").as_bytes()).unwrap();
        assert_eq!(
            settings,
            Settings::defaults(&VOCALCANCEL)
                .with("level", 0.8)
                .with("method", 1.0)
        );
        let mut bytes = Vec::new();
        write(settings, &mut bytes).unwrap();
        assert_eq!(read(&VOCALCANCEL, &bytes[..]).unwrap(), settings);
    }

    #[test]
    fn a_state_that_cannot_be_followed_is_refused() {
        assert!(read(&DECLICK, VERSION_1.as_bytes()).is_err());
        for text in [
            "",
            &VERSION_1[..40],
            &VERSION_1.replace(":1,", ":2,"),
            &VERSION_1.replace("band", "model"),
        ] {
            assert!(read(&VOCALCANCEL, text.as_bytes()).is_err(), "{text}");
        }
    }
}
