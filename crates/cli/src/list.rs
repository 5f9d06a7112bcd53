//! `stagehand list`: the elements, and all their properties.

use std::io::Write;

use anyhow::Result;
use stagehand_core::{FilterType, Setting, Values, filters};

use recode::chain;

const WIDTH: usize = 72;

/// Describes one element on stdout, or all of them.
pub fn print(element: Option<&str>) -> Result<()> {
    let text = match element {
        Some(name) => describe(chain::filter_named(name)?),
        None => describe_all(),
    };
    // A reader that has seen enough, such as `head`, is no failure.
    let _ = writeln!(std::io::stdout(), "{text}");
    Ok(())
}

/// Every element with its properties, as `stagehand list` prints them.
pub fn describe_all() -> String {
    filters::ALL.map(describe).join("\n\n")
}

fn describe(filter: &FilterType) -> String {
    let mut lines = vec![wrapped(
        &format!("{}: {}", filter.name, filter.description),
        0,
    )];
    lines.extend(filter.settings.iter().flat_map(describe_setting));
    if let Some(event) = filter.event_name {
        lines.push("  post-messages=false  (true or false)".into());
        lines.push(wrapped(&format!("Print each {event} (play and tv)"), 6));
    }
    lines.join("\n")
}

fn describe_setting(setting: &Setting) -> Vec<String> {
    let name = setting.name;
    let range = setting.values.range();
    let default = setting.values.default_value();
    let (heading, choices) = match setting.values {
        Values::Switch { default } => (format!("  {name}={default}  (true or false)"), &[][..]),
        Values::Choice(choices) => (format!("  {name}={}", choices[0].name), choices),
        Values::Text => (format!("  {name}=  (text)"), &[][..]),
        _ => (
            format!("  {name}={default}  ({} to {})", range.start(), range.end()),
            &[][..],
        ),
    };
    let choices = choices
        .iter()
        .map(|choice| wrapped(&format!("{}: {}", choice.name, choice.description), 8));
    [heading, wrapped(setting.description, 6)]
        .into_iter()
        .chain(choices)
        .collect()
}

/// Breaks `text` at spaces, and indents each line.
pub fn wrapped(text: &str, indent: usize) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => *line += &format!(" {word}"),
            _ => lines.push(" ".repeat(indent) + word),
        }
    }
    lines.join("\n")
}
