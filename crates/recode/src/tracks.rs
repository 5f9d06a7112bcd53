//! `--tracks`: which audio tracks are filtered.

/// Languages with more than one code in use: ISO 639-1, and the two forms of 639-2.
const SAME_LANGUAGES: &str = "sq alb sqi,hy arm hye,eu baq eus,my bur mya,zh chi zho,cs cze ces,nl dut nld,fr fre fra,\
    ka geo kat,de ger deu,el gre ell,is ice isl,mk mac mkd,mi mao mri,ms may msa,fa per fas,ro rum ron,sk slo slk,\
    bo tib bod,cy wel cym,en eng,es spa,it ita,pt por,ru rus,ja jpn,ko kor,pl pol,sv swe,da dan,no nor,fi fin,\
    hu hun,tr tur,ar ara,he heb,hi hin,uk ukr,th tha,vi vie,id ind,bg bul,hr hrv,sr srp,sl slv,ca cat,ga gle";

/// Empty, it chooses every track.
#[derive(Clone, Debug, Default)]
pub struct TrackChoice(pub Vec<TrackName>);

/// One way to name an audio track.
#[derive(Clone, Debug)]
pub enum TrackName {
    /// The first audio track is 1.
    Number(usize),
    Language(String),
}

impl std::str::FromStr for TrackName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(0) => Err("the first audio track is 1"),
            Ok(number) => Ok(Self::Number(number)),
            Err(_) if (2..=3).contains(&text.len()) => Ok(Self::Language(text.to_lowercase())),
            Err(_) => Err("must be a number, or a language's code such as eng"),
        }
    }
}

impl std::fmt::Display for TrackName {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(formatter),
            Self::Language(code) => code.fmt(formatter),
        }
    }
}

/// Returns the code that a transport stream wants for a tag such as "en" or "pt-BR".
pub fn three_letter_code(tag: &str) -> &str {
    let language = tag.split('-').next().unwrap_or_default();
    let mut rows = SAME_LANGUAGES.split(',').map(|codes| codes.split(' '));
    let found = rows.find_map(|mut codes| {
        codes
            .next()
            .filter(|short| short.eq_ignore_ascii_case(language))
            .and(codes.next())
    });
    found.unwrap_or(if language.len() == 3 { language } else { "und" })
}

/// Returns true if two codes name one language.
pub fn is_same_language(a: &str, b: &str) -> bool {
    let names =
        |codes: &str, code: &str| codes.split(' ').any(|own| own.eq_ignore_ascii_case(code));
    a.eq_ignore_ascii_case(b)
        || SAME_LANGUAGES
            .split(',')
            .any(|codes| names(codes, a) && names(codes, b))
}

impl TrackChoice {
    /// Returns true if the user made no choice.
    pub fn is_all(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns true if the track of this number and language is filtered.
    pub fn includes(&self, number: usize, language: Option<&str>) -> bool {
        let names_it = |track: &TrackName| match track {
            TrackName::Number(wanted) => *wanted == number,
            TrackName::Language(wanted) => is_same_language(wanted, language.unwrap_or("und")),
        };
        self.is_all() || self.0.iter().any(names_it)
    }
}
