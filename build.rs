//! Names the package and its origin for gst-inspect. A distribution sets its own, as it does for
//! GStreamer's modules.

fn main() {
    let defaults = [
        ("STAGEHAND_PACKAGE_NAME", "Stagehand audio filters"),
        ("STAGEHAND_PACKAGE_ORIGIN", "Stagehand source release"),
    ];
    for (variable, default) in defaults {
        let chosen = std::env::var(variable)
            .ok()
            .filter(|value| !value.is_empty());
        println!("cargo::rerun-if-env-changed={variable}");
        println!(
            "cargo::rustc-env={variable}={}",
            chosen.as_deref().unwrap_or(default)
        );
    }
}
