//! Properties, enum values, caps, LADSPA ports and editors' parameters are promises. `UPDATE_SNAPSHOT=1` rewrites the
//! record of them.

use std::fmt::Write;

use gst::glib;
use gst::prelude::*;

use crate::rig::{defaults, make};

fn values_of(spec: &glib::ParamSpec) -> String {
    if let Some(spec) = spec.downcast_ref::<glib::ParamSpecDouble>() {
        format!("{} to {}", spec.minimum(), spec.maximum())
    } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecUInt64>() {
        format!("{} to {}", spec.minimum(), spec.maximum())
    } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecUInt>() {
        format!("{} to {}", spec.minimum(), spec.maximum())
    } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecEnum>() {
        spec.enum_class()
            .values()
            .iter()
            .map(|value| format!("{}={}", value.nick(), value.value()))
            .collect::<Vec<_>>()
            .join(" ")
    } else {
        "any".into()
    }
}

fn describe(name: &str, text: &mut String) -> std::fmt::Result {
    let element = make(name);
    writeln!(text, "{name} ({})", element.type_())?;
    for template in element.pad_template_list() {
        template
            .caps()
            .iter()
            .try_for_each(|caps| writeln!(text, "  {}: {caps}", template.name()))?;
    }
    for spec in element
        .list_properties()
        .iter()
        .filter(|spec| spec.owner_type() == element.type_())
    {
        let flags = [
            (glib::ParamFlags::WRITABLE, "writable"),
            (gst::PARAM_FLAG_MUTABLE_READY, "ready"),
            (gst::PARAM_FLAG_MUTABLE_PLAYING, "playing"),
            (gst::PARAM_FLAG_CONTROLLABLE, "controllable"),
        ];
        let flags: Vec<_> = flags
            .iter()
            .filter(|(flag, _)| spec.flags().contains(*flag))
            .map(|(_, name)| *name)
            .collect();
        let value = element.property_value(spec.name());
        let shown = match (
            value.get::<f64>(),
            value.get::<gst::Structure>(),
            glib::EnumValue::from_value(&value),
        ) {
            (Ok(number), ..) => number.to_string(),
            (_, Ok(structure), _) => structure.to_string(),
            (.., Some((_, choice))) => choice.nick().to_string(),
            _ => value.serialize().map_or("null".into(), String::from),
        };
        assert!(
            flags.is_empty() || value.serialize().ok() == spec.default_value().serialize().ok(),
            "{}",
            spec.name()
        );
        writeln!(
            text,
            "  {}: {} = {shown}; {}; {}",
            spec.name(),
            spec.value_type(),
            values_of(spec),
            flags.join(" ")
        )?;
    }
    Ok(())
}

fn describe_ladspa(plugin: &stagehand_ladspa::Plugin, text: &mut String) -> std::fmt::Result {
    let ports: Vec<_> = plugin.ports().into_iter().map(|port| port.name).collect();
    writeln!(
        text,
        "LADSPA {} ({}): {}",
        plugin.label,
        plugin.id,
        ports.join(" ")
    )
}

#[test]
fn properties_and_caps_match_the_snapshot() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/interface.txt");
    let mut text = String::new();
    for name in defaults().iter() {
        describe(name, &mut text).unwrap();
    }
    for plugin in stagehand_ladspa::PLUGINS.iter() {
        describe_ladspa(plugin, &mut text).unwrap();
    }
    for name in defaults() {
        for parameter in crate::clap::parameters_of(name) {
            writeln!(text, "CLAP and VST3 {name} {parameter}").unwrap();
        }
    }
    if std::env::var_os("UPDATE_SNAPSHOT").is_some() {
        std::fs::write(path, &text).unwrap();
    }
    let expected = std::fs::read_to_string(path).unwrap();
    for (actual, expected) in text.lines().zip(expected.lines()) {
        assert_eq!(actual.trim_end(), expected.trim_end());
    }
    assert_eq!(text.lines().count(), expected.lines().count());
}

#[test]
fn the_manual_names_every_property() {
    for name in defaults() {
        let element = make(name);
        let page =
            std::fs::read_to_string(format!("{}/docs/{name}.md", env!("CARGO_MANIFEST_DIR")))
                .unwrap();
        for spec in element
            .list_properties()
            .iter()
            .filter(|spec| spec.owner_type() == element.type_())
        {
            assert!(
                page.contains(&format!("`{}`", spec.name())),
                "{name} {}",
                spec.name()
            );
        }
    }
}
