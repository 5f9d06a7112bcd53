//! `stagehand play`: GStreamer's playbin, with the elements linked into this program.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueHint};
use gst::prelude::*;
use stagehand_core::Values;

use crate::arguments::split_off_last;
use crate::terminal::{Terminal, say};
use recode::chain::{Chain, Link};
use recode::host::Host;

#[derive(Args)]
pub struct PlayOptions {
    /// The filters, and the file
    #[arg(value_name = "WORD", required = true, num_args = 1.., value_hint = ValueHint::FilePath)]
    pub words: Vec<OsString>,
    /// A GStreamer element, such as pulsesink
    #[arg(long, value_name = "ELEMENT")]
    pub audio_sink: Option<String>,
    /// A GStreamer element, such as waylandsink
    #[arg(long, value_name = "ELEMENT")]
    pub video_sink: Option<String>,
}

/// Plays to the end, or until interrupted.
pub fn run(options: PlayOptions) -> Result<()> {
    let (words, file) = split_off_last(&options.words, 1, true)?;
    let chain = Chain::parse(words)?;
    chain.check_is_live()?;
    let path = Path::new(&file[0]);
    files::check_input(path)?;
    gst::init()?;
    gststagehand::plugin_register_static()?;

    let player = make("playbin")?;
    let filter = filter_bin(&chain)?;
    player.set_property(
        "uri",
        gst::glib::filename_to_uri(std::path::absolute(path)?, None)?,
    );
    player.set_property("audio-filter", &filter);
    for (property, sink) in [
        ("audio-sink", &options.audio_sink),
        ("video-sink", &options.video_sink),
    ] {
        player.set_property(property, sink.as_deref().map(make).transpose()?);
    }
    // A failure to start comes on the bus too, with its reason.
    let _ = player.set_state(gst::State::Playing);
    let result = follow(&player, &filter, path);
    let _ = player.set_state(gst::State::Null);
    result
}

fn make(factory: &str) -> Result<gst::Element> {
    let element = gst::ElementFactory::make(factory).build().ok();
    element.with_context(|| {
        format!("GStreamer has no '{factory}' element: a plugin package is missing")
    })
}

fn element_for(link: &Link) -> Result<gst::Element> {
    let filter = link.settings.filter();
    let element = make(filter.name)?;
    for (index, setting) in filter.settings.iter().enumerate() {
        let value = link.settings.value(index);
        let text = match setting.values {
            Values::Switch { .. } => (value.number() != 0.0).to_string(),
            _ => value.to_string(),
        };
        element.set_property_from_str(setting.name, &text);
    }
    if link.posts_messages {
        element.set_property("post-messages", true);
    }
    Ok(element)
}

fn filter_bin(chain: &Chain) -> Result<gst::Bin> {
    let bin = gst::Bin::new();
    let elements = chain
        .links
        .iter()
        .map(element_for)
        .collect::<Result<Vec<_>>>()?;
    bin.add_many(&elements)?;
    gst::Element::link_many(&elements)?;
    for (element, name) in [(elements.first(), "sink"), (elements.last(), "src")] {
        let pad = element
            .and_then(|element| element.static_pad(name))
            .context("an element is required")?;
        bin.add_pad(&gst::GhostPad::with_target(&pad)?)?;
    }
    Ok(bin)
}

fn follow(player: &gst::Element, filter: &gst::Bin, path: &Path) -> Result<()> {
    let bus = player.bus().context("playbin has no bus")?;
    loop {
        Terminal::default().stop_if_interrupted()?;
        let Some(message) = bus.timed_pop(gst::ClockTime::from_mseconds(100)) else {
            continue;
        };
        let is_ours = message
            .src()
            .is_some_and(|source| source.has_as_ancestor(filter));
        match message.view() {
            gst::MessageView::Eos(_) => return Ok(()),
            gst::MessageView::Error(error) => {
                bail!("cannot play {}: {}", path.display(), error.error())
            }
            gst::MessageView::AsyncDone(_) => {
                ensure!(
                    player.property::<i32>("n-audio") > 0,
                    "{} has no audio",
                    path.display()
                )
            }
            gst::MessageView::Latency(_) => {
                _ = player
                    .downcast_ref::<gst::Bin>()
                    .map(|bin| bin.recalculate_latency())
            }
            gst::MessageView::Warning(warning) if is_ours => say(warning.error()),
            // A missing sound device or decoder is only a warning, and playing goes on without it.
            gst::MessageView::Warning(warning) => {
                let source = message
                    .src()
                    .map_or("playbin".into(), |source| source.name());
                say(format!("warning from {source}: {}", warning.error()));
            }
            gst::MessageView::Element(found) if is_ours => {
                if let Some(structure) = found.structure() {
                    let _ = writeln!(std::io::stdout(), "{structure}");
                }
            }
            _ => {}
        }
    }
}
