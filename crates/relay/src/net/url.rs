//! The network addresses that the command takes, as FFmpeg's protocols want them.

use std::ffi::OsStr;
use std::net::IpAddr;

use anyhow::{Context, Result, bail};

use crate::options::HttpOptions;
use av::Options;

/// A second or more of most channels. The kernel may allow less.
const SOCKET_BYTES: usize = 4 << 20;
pub const DATAGRAM_PACKETS: usize = 7;

#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    /// RTP too, whose headers are taken off.
    Udp,
    Srt,
    Http,
}

#[derive(Clone)]
pub struct Url {
    pub protocol: Protocol,
    /// For FFmpeg.
    pub text: String,
    /// For messages: without the password or the token that the rest may hold.
    pub name: String,
    host: String,
}

impl Url {
    /// Nothing if the word is a file's name.
    pub fn parse(word: &OsStr) -> Result<Option<Self>> {
        let is_scheme = |scheme: &str| !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let Some((scheme, rest)) =
            word.to_str().and_then(|text| text.split_once("://")).filter(|(scheme, _)| is_scheme(scheme))
        else {
            return Ok(None);
        };
        let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
        let authority = address.split('/').next().unwrap_or_default().rsplit('@').next().unwrap_or_default();
        let name = format!("{scheme}://{authority}");
        let protocol = match scheme {
            "udp" | "rtp" => Protocol::Udp,
            "srt" => Protocol::Srt,
            "http" | "https" => {
                return Ok(Some(Self {
                    protocol: Protocol::Http,
                    text: format!("{scheme}://{rest}"),
                    name,
                    host: String::new(),
                }));
            }
            _ => bail!("cannot use {name}: the protocols are udp, rtp, srt, http and https"),
        };

        let with_port = authority.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok_and(|port| port > 0));
        let (host, _) =
            with_port.with_context(|| format!("'{}' is not udp://HOST:PORT or srt://HOST:PORT", word.display()))?;
        let text = match protocol {
            Protocol::Srt => format!("srt://{authority}?{}", srt_query(query, host.is_empty())),
            _ => format!("udp://{authority}?{query}"),
        };
        Ok(Some(Self { protocol, text, name, host: host.trim_matches(['[', ']']).into() }))
    }

    pub fn options_for_reading(&self, http: &HttpOptions) -> Options {
        match self.protocol {
            Protocol::Udp => {
                let mut options = vec![("buffer_size", SOCKET_BYTES.to_string()), ("fifo_size", "0".into())];
                // FFmpeg would listen on every interface.
                let is_unicast = self.host == "localhost"
                    || self.host.parse::<IpAddr>().is_ok_and(|address| !address.is_multicast());
                options.extend(is_unicast.then(|| ("localaddr", self.host.clone())));
                options
            }
            Protocol::Srt => Vec::new(),
            Protocol::Http => http_options(http),
        }
    }

    pub fn options_for_writing(&self) -> Options {
        let datagram = ("pkt_size", (DATAGRAM_PACKETS * super::packet::SIZE).to_string());
        match self.protocol {
            Protocol::Udp => vec![datagram, ("buffer_size", SOCKET_BYTES.to_string())],
            // It would otherwise drop the last packets when it closes.
            _ => vec![datagram, ("linger", "1".into())],
        }
    }
}

fn http_options(http: &HttpOptions) -> Options {
    let options = [
        // A server must not be able to send us to a local file.
        ("protocol_whitelist", Some("http,https,tcp,tls,httpproxy,crypto".into())),
        ("seekable", Some("0".into())),
        ("user_agent", http.user_agent.clone()),
        ("headers", http.headers.clone()),
        ("http_proxy", http.http_proxy.clone()),
    ];
    options.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

/// As in SRT's own tools and GStreamer, no host means listening, and a latency is in milliseconds.
fn srt_query(query: &str, has_no_host: bool) -> String {
    // FFmpeg's latencies are in microseconds, and none is shorter than this.
    const SHORTEST_IN_MICROSECONDS: u64 = 10_000;
    let convert = |field: &str| match field.split_once('=') {
        Some((name @ ("latency" | "rcvlatency" | "peerlatency"), value)) => match value.parse::<u64>() {
            Ok(value) if value < SHORTEST_IN_MICROSECONDS => format!("{name}={}", 1_000 * value),
            _ => field.into(),
        },
        _ => field.into(),
    };
    let listens = (has_no_host && !query.contains("mode=")).then(|| "mode=listener".into());
    query.split('&').filter(|field| !field.is_empty()).map(convert).chain(listens).collect::<Vec<String>>().join("&")
}

/// A reference in a playlist, from the playlist's own URL.
pub fn resolve(base: &str, reference: &str) -> String {
    let base = base.split(['?', '#']).next().unwrap_or_default();
    let (scheme, rest) = base.split_once("://").unwrap_or_default();
    if reference.split(['?', '#']).next().is_some_and(|path| path.contains("://")) {
        reference.into()
    } else if reference.starts_with("//") {
        format!("{scheme}:{reference}")
    } else if reference.starts_with('/') {
        format!("{scheme}://{}{reference}", rest.split('/').next().unwrap_or_default())
    } else {
        format!("{scheme}://{}/{reference}", rest.rsplit_once('/').map_or(rest, |(folder, _)| folder))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn references_resolve_against_the_playlist() {
        for (reference, expected) in [
            ("a.ts?key=x://y", "https://tv.example/live/a.ts?key=x://y"),
            ("/b/a.ts", "https://tv.example/b/a.ts"),
            ("//cdn.example/a.ts", "https://cdn.example/a.ts"),
            ("http://cdn.example/a.ts", "http://cdn.example/a.ts"),
        ] {
            assert_eq!(resolve("https://tv.example/live/index.m3u8?token=a/b", reference), expected);
        }
    }

    #[test]
    fn srt_addresses_mean_what_they_do_in_gstreamer() {
        let url = Url::parse("srt://:7000?latency=125".as_ref()).unwrap().unwrap();
        assert_eq!(url.text, "srt://:7000?latency=125000&mode=listener");
    }

    #[test]
    fn a_name_for_messages_has_no_secrets() {
        let url = Url::parse("http://me:secret@tv.example:9981/me/secret/1.ts?token=secret".as_ref()).unwrap().unwrap();
        assert_eq!(url.name, "http://tv.example:9981");
    }
}
