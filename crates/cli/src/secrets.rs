//! Keeps passwords and tokens out of messages, which end up in logs and bug reports.
//!
//! The relay names a server by its host alone. But an error about a misplaced or mistyped argument
//! quotes it, so every message is searched for the arguments that may hold a secret.

use std::path::Path;
use std::sync::LazyLock;

/// Pairs each such argument with what is shown in its place, the longest first.
static MASKS: LazyLock<Vec<(String, String)>> = LazyLock::new(|| {
    let words = std::env::args_os()
        .skip(1)
        .map(|word| word.to_string_lossy().into_owned());
    let mut masks: Vec<_> = words
        .filter_map(|word| {
            let option = word.split_once('=').filter(|_| word.starts_with('-'));
            let value = option.map_or(word.as_str(), |(_, value)| value);
            let mask = mask_for(value).filter(|_| !Path::new(value).exists())?;
            Some((value.to_string(), mask))
        })
        .collect();
    masks.sort_by_key(|(word, _)| std::cmp::Reverse(word.len()));
    masks
});

/// Returns the text without the secrets of the command line.
pub fn masked(text: &str) -> String {
    MASKS
        .iter()
        .fold(text.into(), |text, (word, mask)| text.replace(word, mask))
}

/// Returns nothing if the word cannot hold a secret.
fn mask_for(word: &str) -> Option<String> {
    const SCHEMES: [&str; 6] = ["http", "https", "srt", "udp", "rtp", "socks5"];
    const SECRET_HEADERS: [&str; 3] = ["authorization", "cookie", "proxy-authorization"];
    let (start, rest) = word.split_once(':')?;
    let name = start.to_lowercase();
    let is_address = rest.starts_with("//") || SCHEMES.contains(&name.as_str());
    // IPTV providers put the password into the path.
    let has_more_than_server = rest
        .trim_start_matches('/')
        .contains(['@', '/', '?', '#', '&', '=']);
    if is_address && has_more_than_server {
        Some(format!("{start}://***"))
    } else if SECRET_HEADERS.contains(&name.as_str()) {
        Some(format!("{start}: ***"))
    } else {
        // This is an address whose scheme was left out or mistyped.
        (!word.contains(' ') && (rest.contains('@') || rest.contains('?') && rest.contains('=')))
            .then(|| "***".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_and_logins_are_masked_and_plain_words_are_not() {
        for word in [
            "srt://h?passphrase=secret",
            "ftp://h/me/secret/1.ts",
            "http:/me:secret@h",
            "me:secret@h/1.ts",
            "h:9000?passphrase=secret",
            "Cookie: a=secret",
        ] {
            assert!(!mask_for(word).unwrap().contains("secret"), "{word}");
        }
        for word in [
            "udp://239.0.0.1:5000",
            "1:30",
            "Alien: Live @ Home.mkv",
            "level=1",
        ] {
            assert_eq!(mask_for(word), None);
        }
    }
}
