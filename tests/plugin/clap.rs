//! The CLAP plugins in a host on clack, against the elements.

use clack_extensions::audio_ports_config::PluginAudioPortsConfig;
use clack_extensions::configurable_audio_ports::{AudioPortRequest, PluginConfigurableAudioPorts};
use clack_extensions::params::{ParamInfoBuffer, ParamInfoFlags, PluginParams};
use clack_extensions::state::PluginState;
use clack_extensions::surround::SurroundConfig;
use clack_host::prelude::*;

use crate::audio::*;
use crate::clap_host::Host;
use crate::rig::{Rig, Shape, defaults};

#[test]
fn every_plugin_takes_one_to_eight_channels_and_gives_its_elements_samples() {
    let layouts = [
        (1, 0),
        (2, 0x3),
        (3, 0x7),
        (4, 0x33),
        (5, 0x37),
        (6, 0x3f),
        (7, 0x13f),
        (8, 0xc3f),
    ];
    for filter in defaults() {
        for ((channels, mask), rate) in layouts
            .into_iter()
            .zip([48_000, 44_100, 16_000].into_iter().cycle())
        {
            let shape = Shape {
                rate,
                channels,
                mask,
                ..Shape::STEREO
            };
            let output = if filter == "surroundpan" {
                Shape {
                    rate,
                    ..Shape::SURROUND
                }
            } else {
                shape
            };
            let x = [programme(shape, 1.0), noise(1, rate * channels / 2, 1e-5)].concat();
            let mut rig = Rig::before_caps(filter, shape);
            rig.harness.set_caps(shape.caps(), output.caps());
            let expected = rig.run(&x);

            let mut host = Host::new(filter);
            host.extension::<PluginAudioPortsConfig>()
                .select(&host.0.plugin_handle(), ClapId::new(channels as u32))
                .unwrap();
            assert_eq!(host.channels(), [channels, output.channels]);
            for y in host.render(rate, &x, [&[]; 2]) {
                let (early, audio) = y.split_at(host.latency() * output.channels);
                assert!(
                    peak(early) == 0.0 && audio == &expected[..audio.len()],
                    "{filter} in {channels}"
                );
            }
        }
    }
}

#[test]
fn a_host_may_ask_for_its_own_speakers() {
    let mut host = Host::new("declick");
    let ports: PluginConfigurableAudioPorts = host.extension();
    let mut ask = |input: &[u8], output: &[u8]| {
        let requests = [(true, input), (false, output)].map(|(is_input, map)| {
            AudioPortRequest::new(is_input, 0, SurroundConfig::from_raw(map))
        });
        ports.apply_configuration(&mut host.0.inactive_plugin_handle().unwrap(), &requests)
    };
    assert!(ask(&[0, 1, 2, 3, 9, 10], &[0, 1, 2, 3, 9, 10]));
    assert!(!ask(&[0, 1], &[0, 1, 2]) && !ask(&[0, 2, 1], &[0, 2, 1]) && !ask(&[], &[]));
    assert_eq!(host.channels(), [6, 6]);
}

#[test]
fn automation_acts_on_the_audio_that_it_came_with() {
    let x = Shape::STEREO.rounded(&programme(Shape::STEREO, 2.0));
    let mut host = Host::new("centercut");
    let bypass = host.change(48_000, 7, "on");
    let [automated, bypassed] = host.render(48_000, &x, [&[bypass], &[]]);
    let latency = 2 * host.latency();
    let [plain, _] = Host::new("centercut").render(48_000, &x, [&[]; 2]);
    let (change, faded) = (2 * 48_000, 2 * 49_200);
    assert!(automated[..latency + change] == plain[..latency + change]);
    assert!(automated[latency + faded..] == x[faded..x.len() - latency]);
    assert!(bypassed[latency..] == x[..x.len() - latency] && plain != bypassed);
    assert!(!host.was_asked_to_restart());
}

#[test]
fn a_new_method_waits_for_the_restart_that_it_asks_for() {
    let x = programme(Shape::STEREO, 1.0);
    let mut host = Host::new("vocalcancel");
    let band = host.change(0, 0, "band");
    let [before, after] = host.render(48_000, &x, [&[], &[band]]);
    assert!(before == after && host.latency() > 0 && host.was_asked_to_restart());
    let [restarted, _] = host.render(48_000, &x, [&[]; 2]);
    assert!(host.latency() == 0 && restarted == Rig::usual("vocalcancel method=band").run(&x));
}

#[test]
fn a_saved_state_gives_another_instance_the_same_values() {
    let mut host = Host::new("dehiss");
    let reduction = host.change(0, 0, "7,5 dB");
    host.render(48_000, &[0.0; 2], [&[reduction], &[]]);
    let mut saved = Vec::new();
    host.extension::<PluginState>()
        .save(&host.0.plugin_handle(), &mut saved)
        .unwrap();

    let mut other = Host::new("dehiss");
    let state: PluginState = other.extension();
    state
        .load(&other.0.plugin_handle(), &mut &saved[..])
        .unwrap();
    assert!(
        state
            .load(&other.0.plugin_handle(), &mut &saved[..20])
            .is_err()
    );
    let value = other
        .extension::<PluginParams>()
        .get_value(&other.0.plugin_handle(), ClapId::new(0));
    assert_eq!(value, Some(reduction.value()));
}

/// Lists a plugin's parameters for the snapshot, since projects store their IDs and positions.
pub fn parameters_of(filter: &str) -> Vec<String> {
    let mut host = Host::new(filter);
    let params: PluginParams = host.extension();
    let plugin = host.0.plugin_handle();
    let describe = |index| {
        let mut buffer = ParamInfoBuffer::new();
        let info = params.get_info(&plugin, index, &mut buffer).unwrap();
        let texts = [0.0, 0.5, info.max_value].map(|value| {
            String::from_utf8_lossy(
                params
                    .value_to_text(&plugin, info.id, value, &mut [0; 64])
                    .unwrap(),
            )
            .into_owned()
        });
        let automation = if info.flags.contains(ParamInfoFlags::IS_AUTOMATABLE) {
            ""
        } else {
            "; restarts"
        };
        format!(
            "{} {}: {}{automation}",
            info.id,
            String::from_utf8_lossy(info.name),
            texts.join(", ")
        )
    };
    (0..params.count(&plugin)).map(describe).collect()
}
