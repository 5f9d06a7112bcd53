//! The network addresses that the command takes, as FFmpeg's protocols want them.

use std::ffi::OsStr;
use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};
use av::Options;
use url::Url;

use crate::ts::packet::SIZE;

/// A second or more of most channels. The kernel may allow less.
const SOCKET_BYTES: usize = 4 << 20;
pub const DATAGRAM_BYTES: usize = 7 * SIZE;

pub struct Address {
    /// Messages show this, which lacks the password or the token that the rest may have.
    pub name: String,
    pub endpoint: Endpoint,
}

pub enum Endpoint {
    Socket(Socket),
    Http(Url),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Transport {
    Udp,
    /// Read as UDP, with its headers taken off.
    Rtp,
    Srt,
}

pub struct Socket {
    pub transport: Transport,
    /// FFmpeg gets this.
    pub text: String,
    host: String,
    /// The only sender whose multicast is wanted.
    source: Option<String>,
}

impl Address {
    /// Returns `None` if the word is a file's name.
    pub fn parse(word: &OsStr) -> Result<Option<Self>> {
        let is_scheme = |scheme: &str| {
            !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())
        };
        let parts = word.to_str().and_then(|text| text.split_once("://"));
        let Some((scheme, rest)) = parts.filter(|(scheme, _)| is_scheme(scheme)) else {
            return Ok(None);
        };
        let transport = match scheme {
            "udp" => Transport::Udp,
            "rtp" => Transport::Rtp,
            "srt" => Transport::Srt,
            _ => return Self::parse_http(scheme, rest).map(Some),
        };
        // The rest of the address may hold a passphrase, so the message leaves it out.
        let refusal = || format!("the {scheme} address is not of the form {scheme}://HOST:PORT");
        let (source, url) = parse_socket(rest).with_context(refusal)?;
        let host = url
            .host_str()
            .filter(|&host| host != NO_HOST)
            .unwrap_or_default();
        let authority = format!(
            "{host}:{}",
            url.port().filter(|&port| port > 0).with_context(refusal)?
        );
        // FFmpeg does not undo the escapes that a URL would give a passphrase.
        let query = rest.split_once('?').map_or("", |(_, query)| query);
        let text = match transport {
            Transport::Srt => format!("srt://{authority}?{}", srt_query(query, host.is_empty())),
            _ => format!("udp://{authority}?{query}"),
        };
        let bare = |host: &str| host.trim_matches(['[', ']']).to_string();
        let source = Some(source).filter(|source| !source.is_empty()).map(bare);
        let socket = Socket {
            transport,
            text,
            host: bare(host),
            source,
        };
        Ok(Some(Self {
            name: format!("{scheme}://{authority}"),
            endpoint: Endpoint::Socket(socket),
        }))
    }

    fn parse_http(scheme: &str, rest: &str) -> Result<Self> {
        let url = Url::parse(&format!("{scheme}://{rest}"));
        let server = url.as_ref().map_or("", |url| {
            &url[url::Position::BeforeHost..url::Position::AfterPort]
        });
        let name = format!("{scheme}://{server}");
        ensure!(
            matches!(scheme, "http" | "https"),
            "cannot use {name}: the protocols are udp, rtp, srt, http and https"
        );
        match url {
            Ok(url) => Ok(Self {
                name,
                endpoint: Endpoint::Http(url),
            }),
            Err(error) => bail!("cannot use the {scheme} address: {error}"),
        }
    }
}

/// Stands in for the host that a listener need not name, and that a URL must have.
const NO_HOST: &str = "none.invalid";

/// `[SOURCE@][HOST]:PORT[?QUERY]`, as VLC and IPTV lists have it.
fn parse_socket(text: &str) -> Result<(&str, Url), url::ParseError> {
    let address = text.split_once('?').map_or(text, |(address, _)| address);
    let (source, address) = address.rsplit_once('@').unwrap_or(("", address));
    let filler = if address.starts_with(':') {
        NO_HOST
    } else {
        ""
    };
    Ok((source, Url::parse(&format!("udp://{filler}{address}"))?))
}

impl Socket {
    pub fn options_for_reading(&self) -> Options {
        if self.transport == Transport::Srt {
            return Options::new();
        }
        let mut options = vec![
            ("buffer_size", SOCKET_BYTES.to_string()),
            ("fifo_size", "0".into()),
        ];
        // FFmpeg would listen on every interface.
        if self.host == "localhost"
            || self
                .host
                .parse::<IpAddr>()
                .is_ok_and(|address| !address.is_multicast())
        {
            options.push(("localaddr", self.host.clone()));
        }
        options.extend(self.source.clone().map(|source| ("sources", source)));
        options
    }

    pub fn options_for_writing(&self) -> Options {
        let datagram = ("pkt_size", DATAGRAM_BYTES.to_string());
        match self.transport {
            // It would otherwise drop the last packets when it closes.
            Transport::Srt => vec![datagram, ("linger", "1".into())],
            _ => vec![datagram, ("buffer_size", SOCKET_BYTES.to_string())],
        }
    }
}

/// As in SRT's own tools and GStreamer, no host means listening, and a latency is in milliseconds.
fn srt_query(query: &str, has_no_host: bool) -> String {
    // FFmpeg's latencies are in microseconds, and none is shorter than this.
    const SHORTEST_IN_MICROSECONDS: u64 = 10_000;
    let convert = |field: &str| match field.split_once('=') {
        Some((name @ ("latency" | "rcvlatency" | "peerlatency"), value)) => match value
            .parse::<u64>()
        {
            Ok(value) if value < SHORTEST_IN_MICROSECONDS => format!("{name}={}", 1_000 * value),
            _ => field.into(),
        },
        _ => field.into(),
    };
    let listens = (has_no_host && !query.contains("mode=")).then(|| "mode=listener".into());
    query
        .split('&')
        .filter(|field| !field.is_empty())
        .map(convert)
        .chain(listens)
        .collect::<Vec<String>>()
        .join("&")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn socket(text: &str) -> Socket {
        let Endpoint::Socket(socket) = Address::parse(text.as_ref()).unwrap().unwrap().endpoint
        else {
            panic!("{text}")
        };
        socket
    }

    #[test]
    fn srt_addresses_mean_what_they_do_in_gstreamer() {
        assert_eq!(
            socket("srt://:7000?latency=125").text,
            "srt://:7000?latency=125000&mode=listener"
        );
    }

    #[test]
    fn a_multicast_keeps_its_source() {
        let sources = |text| {
            socket(text)
                .options_for_reading()
                .into_iter()
                .find(|(name, _)| *name == "sources")
        };
        assert_eq!(
            sources("rtp://192.0.2.1@232.0.0.1:5000"),
            Some(("sources", "192.0.2.1".into()))
        );
        assert_eq!(
            sources("udp://[2001:db8::1]@[ff3e::1]:5000"),
            Some(("sources", "2001:db8::1".into()))
        );
        assert_eq!(sources("udp://@239.0.0.1:5000"), None);
    }

    #[test]
    fn a_name_for_messages_has_no_secrets() {
        let address =
            Address::parse("http://me:secret@tv.example:9981/me/secret/1.ts?token=secret".as_ref());
        assert_eq!(address.unwrap().unwrap().name, "http://tv.example:9981");
    }
}
