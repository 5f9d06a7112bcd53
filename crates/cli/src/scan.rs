//! `stagehand scan`, as a table or as JSON.

use std::io::ErrorKind;

use anyhow::{Context, Result};
use files::{Report, Span, Task, Total};
use recode::chain::Chain;
use recode::wording::clock;
use serde_json::{Value, json};
use stagehand_core::Noise;

use crate::options::ScanOptions;
use crate::process::chain_and_paths;
use crate::terminal::{Terminal, print};

const PAUSE: &str = "pause";

/// Prints a report for each file, as a table or as JSON.
pub fn run(options: &ScanOptions) -> Result<()> {
    let (chain, paths) = chain_and_paths("", &options.words, true)?;
    let host = Terminal {
        is_quiet: options.reading.common.quiet,
        ..Terminal::default()
    };
    let task = Task {
        chain: &chain,
        options: &files::Options {
            prunes: options.prune,
            ..options.reading.for_files()
        },
        host: &host,
    };
    let mut printed = Ok(());
    let mut show = |line: &str| {
        if printed.is_ok() {
            printed = print(line);
        }
    };

    // Each file is printed when it is done, since a library takes hours.
    let mut is_first = true;
    let scanned = files::scan(task, &paths, options.edl, |report| {
        let is_first = std::mem::take(&mut is_first);
        if options.json {
            return show(&format!(
                "{}{}",
                if is_first { '[' } else { ',' },
                to_json(&report, &chain)
            ));
        }
        if is_first {
            show(&heading(&report, &chain));
        }
        show(&row(&report, &chain));
    });
    if options.json {
        show(if is_first { "[]" } else { "]" });
    }
    match printed {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(error).context("cannot write the report")
        }
        _ => scanned,
    }
}

fn totals(report: &Report, chain: &Chain) -> Vec<(&'static str, Total)> {
    let pauses = chain
        .event_names()
        .contains(&"laugh")
        .then(|| (PAUSE, report.pause_total()));
    report.totals.iter().chain(pauses).collect()
}

fn heading(report: &Report, chain: &Chain) -> String {
    let columns: String = totals(report, chain)
        .iter()
        .map(|(name, _)| format!("  {name:>6}s  seconds"))
        .collect();
    let noise = report
        .noise
        .map(|_| format!("  {:>10}  {:>18}", "noise", "hum"));
    format!(
        "{:>8}{columns}{}  file",
        "length",
        noise.unwrap_or_default()
    )
}

fn row(report: &Report, chain: &Chain) -> String {
    let column = |(_, total): &(_, Total)| format!("  {:>7}  {:>7.1}", total.count, total.seconds);
    let columns: String = totals(report, chain).iter().map(column).collect();
    let noise = report.noise.map(|Noise { level, hum }| {
        let hum = hum.map(|hum| format!("{:.1} Hz, {:.0} dBFS", hum.hertz, hum.level));
        format!(
            "  {level:>5.0} dBFS  {:>18}",
            hum.as_deref().unwrap_or("none")
        )
    });
    format!(
        "{:>8}{columns}{}  {}",
        clock(report.seconds),
        noise.unwrap_or_default(),
        report.path.display().to_string().replace(['\n', '\r'], " ")
    )
}

fn to_json(report: &Report, chain: &Chain) -> Value {
    let rounded = |seconds: f64| (seconds * 1e6).round() / 1e6;
    let mut object =
        json!({ "file": report.path.to_string_lossy(), "seconds": rounded(report.seconds) });
    for (name, total) in totals(report, chain) {
        let spans = if name == PAUSE {
            &report.pauses
        } else {
            &report.events
        };
        let own = spans
            .iter()
            .filter(|span| name == PAUSE || span.name == name);
        let times: Vec<_> = own
            .map(|span: &Span| [rounded(span.start), rounded(span.end)])
            .collect();
        object[format!("{name}s")] =
            json!({ "count": total.count, "seconds": rounded(total.seconds), "times": times });
    }
    if let Some(Noise { level, hum }) = report.noise {
        let tenths = |value: f32| (10.0 * f64::from(value)).round() / 10.0;
        object["noise"] = json!({ "dbfs": tenths(level) });
        object["hum"] = hum
            .map(|hum| json!({ "hertz": tenths(hum.hertz), "dbfs": tenths(hum.level) }))
            .into();
    }
    object
}
