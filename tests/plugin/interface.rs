//! Properties, enum values, caps, LADSPA ports and editors' parameters are promises. The plugin cache
//! records the first three, and a fixture the rest. `UPDATE_SNAPSHOT=1` rewrites both.

use std::fmt::Write;

use gst::prelude::*;

use crate::rig::{defaults, make};

fn assert_matches_snapshot(path: &str, text: &str) {
    let path = format!("{}/{path}", env!("CARGO_MANIFEST_DIR"));
    if std::env::var_os("UPDATE_SNAPSHOT").is_some() {
        std::fs::write(&path, text).unwrap();
    }
    let expected = std::fs::read_to_string(&path).unwrap();
    for (number, (actual, expected)) in (1..).zip(text.lines().zip(expected.lines())) {
        assert_eq!(actual.trim_end(), expected.trim_end(), "{path}:{number}");
    }
    assert_eq!(text.lines().count(), expected.lines().count());
}

#[test]
fn the_plugin_cache_is_current() {
    let cache = crate::plugin_cache::describe_plugin();
    assert_matches_snapshot(
        "docs/plugins/gst_plugins_cache.json",
        &format!("{cache:#}\n"),
    );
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
fn ports_and_parameters_match_the_snapshot() {
    let mut text = String::new();
    for plugin in stagehand_ladspa::PLUGINS.iter() {
        describe_ladspa(plugin, &mut text).unwrap();
    }
    for name in defaults() {
        for parameter in crate::clap::parameters_of(name) {
            writeln!(text, "CLAP and VST3 {name} {parameter}").unwrap();
        }
    }
    assert_matches_snapshot("tests/fixtures/interface.txt", &text);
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
