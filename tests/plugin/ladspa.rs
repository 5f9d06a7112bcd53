//! The LADSPA plugins against the elements. tests/pipelines has them in real hosts.

use std::cell::Cell;

use stagehand_core::{Buffers, PlanarInstance};
use stagehand_ladspa::{PLUGINS, Plugin};

use crate::audio::*;
use crate::rig::{Rig, Shape};

fn shape_of(plugin: &Plugin, rate: usize) -> Shape {
    Shape {
        rate,
        channels: plugin.input.count(),
        mask: plugin.input.mask(),
        ..Shape::STEREO
    }
}

fn named(label: &str) -> &'static Plugin {
    PLUGINS.iter().find(|plugin| plugin.label == label).unwrap()
}

/// Runs in place, in blocks of any size. `before_block` may move controls. Nothing may allocate.
fn run(
    plugin: &Plugin,
    instance: &mut PlanarInstance,
    x: &[f64],
    mut before_block: impl FnMut(&mut PlanarInstance),
) -> Vec<f64> {
    let inputs = plugin.input.count();
    let outputs = plugin.output.count();
    let plane = |index| {
        channel(x, index % inputs, inputs)
            .into_iter()
            .map(|sample| Cell::new(sample as f32))
            .collect()
    };
    let planes: Vec<Vec<Cell<f32>>> = (0..outputs).map(plane).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut start = 0;
    while start < planes[0].len() {
        let end = planes[0]
            .len()
            .min(start + random.choice([0, 1, 17, 128, 128, 1_024, 5_000]).unwrap());
        let block: Vec<_> = planes.iter().map(|plane| &plane[start..end]).collect();
        let allocations = allocation_counter::measure(|| {
            before_block(instance);
            instance.run(Buffers {
                inputs: &block[..inputs],
                outputs: &block,
            });
        });
        assert_eq!(allocations.count_total, 0, "{}", plugin.label);
        start = end;
    }
    interleave(
        &planes
            .iter()
            .map(|plane| plane.iter().map(|x| x.get().into()).collect())
            .collect::<Vec<Vec<_>>>(),
    )
}

#[test]
fn every_plugin_gives_its_elements_samples_after_its_latency() {
    for (plugin, rate) in PLUGINS
        .iter()
        .zip([48_000, 8_000, 44_100, 96_000].into_iter().cycle())
    {
        let shape = shape_of(plugin, rate);
        // LADSPA has no end of stream, and takes digital silence for one.
        let x = [programme(shape, 2.0), noise(1, rate * shape.channels, 1e-5)].concat();
        let mut rig = Rig::before_caps(plugin.filter.name, shape);
        let output = Shape {
            channels: plugin.output.count(),
            mask: plugin.output.mask(),
            ..shape
        };
        rig.harness.set_caps(shape.caps(), output.caps());
        let expected = rig.run(&x);

        let mut instance = plugin.instantiate(rate as u32).unwrap();
        for _ in 0..2 {
            instance.activate().unwrap();
            let y = run(plugin, &mut instance, &x, |_| {});
            let (early, audio) = y.split_at(instance.latency() * output.channels);
            assert!(
                peak(early) == 0.0 && audio == &expected[..audio.len()],
                "{}",
                plugin.label
            );
        }
    }
}

#[test]
fn any_control_may_take_any_value_at_any_rate() {
    for (plugin, rate) in PLUGINS
        .iter()
        .zip([44_100, 1, 192_000, 4_000, 1_000_000].into_iter().cycle())
    {
        let mut instance = plugin.instantiate(rate).unwrap();
        let mut random = fastrand::Rng::with_seed(2);
        let y = run(
            plugin,
            &mut instance,
            &programme(shape_of(plugin, 48_000), 4.0),
            |instance| {
                let value = random
                    .choice([
                        0.0,
                        0.3,
                        1.0,
                        2.0,
                        3.0,
                        500.0,
                        -1e9,
                        f32::INFINITY,
                        f32::NAN,
                    ])
                    .unwrap();
                plugin.set_control(
                    instance,
                    random.usize(..plugin.filter.settings.len()),
                    value,
                );
            },
        );
        assert_within(peak(&y), ..100.0, &plugin.label);
    }
}

#[test]
fn centercut_keeps_its_channels_in_every_mode() {
    let plugin = named("centercut_stereo");
    let x = Shape::STEREO.rounded(&programme(Shape::STEREO, 2.0));
    let [sides, center, split] = [0.0, 1.0, 2.0].map(|mode| {
        let mut instance = plugin.instantiate(48_000).unwrap();
        let y = run(plugin, &mut instance, &x, |instance| {
            plugin.set_control(instance, 0, mode)
        });
        y[2 * instance.latency()..].to_vec()
    });
    assert!(split == x[..split.len()]);
    assert_within(level(&center) - level(&x), -6.0.., "centre");
    assert_within(sdr(&split, &add(&sides, &center)), 100.0.., "sum");
}

#[test]
fn a_control_that_sizes_a_buffer_waits_for_activation() {
    let plugin = named("centercut_stereo");
    let mut instance = plugin.instantiate(48_000).unwrap();
    let usual = instance.latency();
    let index = plugin.filter.index_of("window-size").unwrap();
    run(plugin, &mut instance, &[0.0; 2_000], |instance| {
        plugin.set_control(instance, index, 512.0)
    });
    assert_eq!(instance.latency(), usual);
    instance.activate().unwrap();
    assert!(instance.latency() < usual / 4);
}

#[test]
fn the_latency_is_right_from_activation_on_and_any_positive_toggle_is_on() {
    let plugin = named("centercut_stereo");
    let mut instance = plugin.instantiate(48_000).unwrap();
    for (name, value) in [("method", 2.0), ("low-latency", 0.25)] {
        plugin.set_control(&mut instance, plugin.filter.index_of(name).unwrap(), value);
    }
    instance.activate().unwrap();
    let at_activation = instance.latency();
    run(plugin, &mut instance, &[0.1; 2_000], |_| {});
    assert_eq!(instance.latency(), at_activation);
    assert_within(at_activation as f64 / 48_000.0, 0.07..=0.09, "seconds");
}

#[test]
fn ids_and_labels_stay_as_hosts_have_saved_them() {
    let released = "laughremove_mono laughremove_stereo laughremove_51 centercut_mono centercut_stereo centercut_51 \
                    vocalcancel_mono vocalcancel_stereo vocalcancel_51 declick_mono declick_stereo declick_51 \
                    surroundpan_51 laughremove_71 centercut_71 vocalcancel_71 declick_71 \
                    dehiss_mono dehiss_stereo dehiss_51 dehiss_71 \
                    dialoguelevel_mono dialoguelevel_stereo dialoguelevel_51 dialoguelevel_71";
    for (label, id) in released.split(' ').zip(0x53_5400..) {
        assert_eq!(named(label).id, id, "{label}");
    }
}
