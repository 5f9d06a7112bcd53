//! Tells the code which FFmpeg it is built with, where their interfaces differ.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(side_data_in_parameters)");
    if std::env::var_os("DEP_FFMPEG_FFMPEG_6_1").is_some() {
        println!("cargo::rustc-cfg=side_data_in_parameters");
    }
}
