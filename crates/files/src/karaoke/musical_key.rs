//! Transposes the value of a tag that names a song's key.

const MAJOR: [&str; 12] = [
    "C", "Db", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B",
];
const MINOR: [&str; 12] = [
    "C", "C#", "D", "Eb", "E", "F", "F#", "G", "G#", "A", "Bb", "B",
];
const SEMITONES_IN_A_FIFTH: i32 = 7;

/// Takes ID3's form (`F#m`), words (`Bb major`), and the wheels of DJs (`8A`, `1m`). Returns nothing
/// for any other text, and for a shift that lands between keys.
pub fn transposed(key: &str, semitones: f32) -> Option<String> {
    let shift = Some(semitones as i32).filter(|&whole| whole as f32 == semitones)?;
    let key = key.trim();
    if let Some(number) = key.strip_suffix(['A', 'B', 'a', 'b', 'd', 'm'])
        && let Ok(hour @ 1..=12) = number.parse::<i32>()
    {
        // Each hour is a fifth higher, and seven fifths are a semitone.
        let hour = (hour - 1 + SEMITONES_IN_A_FIFTH * shift).rem_euclid(12) + 1;
        return Some(format!("{hour}{}", &key[number.len()..]));
    }

    let (letter, rest) = key.split_at_checked(1)?;
    let natural = MAJOR.iter().position(|name| *name == letter)? as i32;
    let (accidental, mode) = match (rest.strip_prefix(['#', '♯']), rest.strip_prefix(['b', '♭']))
    {
        (Some(mode), _) => (1, mode),
        (_, Some(mode)) => (-1, mode),
        _ => (0, rest),
    };
    let names = match (mode, mode.trim().to_lowercase().as_str()) {
        ("M", _) | (_, "" | "maj" | "major") => MAJOR,
        (_, "m" | "min" | "minor") => MINOR,
        _ => return None,
    };
    Some(format!(
        "{}{mode}",
        names[(natural + accidental + shift).rem_euclid(12) as usize]
    ))
}

#[test]
fn each_notation_is_transposed_or_refused() {
    for (key, semitones, expected) in [
        ("Am", 2.0, Some("Bm")),
        ("Bb", 3.0, Some("Db")),
        ("C♯ minor", -2.0, Some("B minor")),
        (" Ebmaj", 12.0, Some("Ebmaj")),
        ("8A", 2.0, Some("10A")),
        ("12d", -1.0, Some("5d")),
        ("Am", 0.5, None),
        ("Abba", 1.0, None),
        ("é", 1.0, None),
        ("", 1.0, None),
    ] {
        assert_eq!(transposed(key, semitones).as_deref(), expected, "{key}");
    }
}
