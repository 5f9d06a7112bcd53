//! Where the stream goes.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};
use recode::host::Host;

use super::address::{Address, Endpoint, Transport};
use super::hls::output::HlsOutput;
use super::losses::Losses;
use super::obstacle;
use super::sender::Sender;
use crate::ts::packet::Timed;

/// What became of some packets.
pub enum Delivery {
    Taken,
    /// The usual end of a pipe into a TV server: the viewer has left.
    ReaderGone,
}

pub enum Output {
    File {
        file: File,
        name: String,
        bytes: Vec<u8>,
    },
    Hls(Box<HlsOutput>),
    Network(Sender),
}

impl Output {
    /// Opens what the user has named: `-`, a new file, a new playlist or a URL.
    pub fn open(word: &OsStr, losses: Losses, host: &'static dyn Host) -> Result<Self> {
        let path = Path::new(word);
        let (file, name) = match Address::parse(word)? {
            _ if word == "-" => (unbuffered_stdout(), "the output".into()),
            Some(Address {
                name,
                endpoint: Endpoint::Socket(socket),
            }) if socket.transport != Transport::Rtp => {
                return Sender::open(socket, name, losses, host).map(Self::Network);
            }
            Some(Address { name, .. }) => {
                bail!("cannot send to {name}: an output is -, a file, a .m3u8 playlist, udp or srt")
            }
            None if path
                .extension()
                .is_some_and(|extension| extension.eq_ignore_ascii_case("m3u8")) =>
            {
                return Ok(Self::Hls(Box::new(HlsOutput::create(path)?)));
            }
            // Writing to a pipe or a device overwrites nothing.
            None if path.metadata().is_ok_and(|found| !found.is_file()) => (
                File::options().write(true).open(path),
                path.display().to_string(),
            ),
            None => (File::create_new(path), path.display().to_string()),
        };
        match file {
            Ok(file) => Ok(Self::File {
                file,
                name,
                bytes: Vec::new(),
            }),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                bail!("{name} already exists")
            }
            Err(error) => bail!("cannot write {name}: {}", obstacle(&error)),
        }
    }

    /// Returns true if it has to be fed in real time.
    pub fn is_paced(&self) -> bool {
        !matches!(self, Self::File { .. })
    }

    /// HLS does, by RFC 8216.
    pub fn takes_one_program(&self) -> bool {
        matches!(self, Self::Hls(_))
    }

    /// Tells whether the reader is still there.
    pub fn write(&mut self, packets: &[Timed]) -> Result<Delivery> {
        match self {
            Self::File { file, name, bytes } => {
                bytes.clear();
                for timed in packets {
                    bytes.extend_from_slice(&timed.packet.0);
                }
                match file.write_all(bytes) {
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                        return Ok(Delivery::ReaderGone);
                    }
                    written => written.with_context(|| format!("cannot write {name}"))?,
                }
            }
            Self::Hls(hls) => {
                for timed in packets {
                    hls.push(&timed.packet)?;
                }
            }
            Self::Network(sender) => {
                for timed in packets {
                    sender.push(timed);
                }
            }
        }
        Ok(Delivery::Taken)
    }

    /// Sends what still waits.
    pub fn finish(self) -> Result<()> {
        match self {
            Self::File { .. } => Ok(()),
            Self::Hls(hls) => hls.finish(),
            Self::Network(network) => network.finish(),
        }
    }
}

/// Rust's own stdout would cut the stream at every byte that looks like the end of a line.
fn unbuffered_stdout() -> std::io::Result<File> {
    #[cfg(unix)]
    let own = std::os::fd::AsFd::as_fd(&std::io::stdout()).try_clone_to_owned();
    #[cfg(windows)]
    let own = std::os::windows::io::AsHandle::as_handle(&std::io::stdout()).try_clone_to_owned();
    own.map(File::from)
}
