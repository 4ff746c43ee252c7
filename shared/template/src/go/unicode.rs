//! Character classes and case mappings where Go's differ from Rust's.

use std::sync::LazyLock;

use regex_syntax::hir::{Class, ClassUnicodeRange, HirKind};

use crate::text::{self, Append};

/// A set of characters, taken from the tables that the regex engine carries anyway.
struct CharSet(Vec<ClassUnicodeRange>);

impl CharSet {
    fn of(class: &str) -> Self {
        match regex_syntax::parse(class).map(|hir| hir.into_kind()) {
            Ok(HirKind::Class(Class::Unicode(class))) => Self(class.ranges().to_vec()),
            _ => Self(Vec::new()),
        }
    }

    fn has(&self, c: char) -> bool {
        self.0.get(self.0.partition_point(|range| range.end() < c)).is_some_and(|range| range.start() <= c)
    }
}

static PRINTABLE: LazyLock<CharSet> = LazyLock::new(|| CharSet::of(r"[\pL\pM\pN\pP\pS]"));
static NAME: LazyLock<CharSet> = LazyLock::new(|| CharSet::of(r"[\pL\p{Nd}]"));
static CASED: LazyLock<CharSet> = LazyLock::new(|| CharSet::of(r"\p{Cased}"));
static JOINS_WORDS: LazyLock<CharSet> = LazyLock::new(|| CharSet::of(r"[\p{wb=MidLetter}\p{wb=MidNumLet}']"));
static IN_WORDS: LazyLock<CharSet> = LazyLock::new(|| {
    CharSet::of(r"[\p{wb=ALetter}\p{wb=HL}\p{wb=Numeric}\p{wb=Extend}\p{wb=ExtendNumLet}\p{wb=Format}\p{wb=ZWJ}]")
});

pub(crate) fn is_printable(c: char) -> bool {
    if c.is_ascii() { !c.is_ascii_control() } else { PRINTABLE.has(c) }
}

/// Whether it may be part of a field, variable or function name.
pub(crate) fn is_name_char(c: char) -> bool {
    if c.is_ascii() { c == '_' || c.is_ascii_alphanumeric() } else { NAME.has(c) }
}

/// The capital of a Greek letter with an iota below, which stays one character.
fn capital_with_iota(c: char) -> Option<char> {
    match c {
        '\u{1f80}'..='\u{1faf}' => char::from_u32(u32::from(c) | 8),
        '\u{1fb3}' | '\u{1fbc}' => Some('\u{1fbc}'),
        '\u{1fc3}' | '\u{1fcc}' => Some('\u{1fcc}'),
        '\u{1ff3}' | '\u{1ffc}' => Some('\u{1ffc}'),
        _ => None,
    }
}

/// Maps one character to one, so `ß` stays.
pub(crate) fn upper(source: &[u8], out: &mut Vec<u8>) {
    for c in text::chars(source) {
        let mut capitals = c.to_uppercase();
        out.put_char(if capitals.len() == 1 { capitals.next() } else { capital_with_iota(c) }.unwrap_or(c));
    }
}

pub(crate) fn lower(source: &[u8], out: &mut Vec<u8>) {
    text::chars(source).for_each(|c| out.put_char(c.to_lowercase().next().unwrap_or(c)));
}

/// Capitalises the first cased letter of each word. One `.`, `:` or `'` does not end a word; two do.
pub(crate) fn title(source: &[u8], out: &mut Vec<u8>) {
    let (mut capitalised, mut after_joiner) = (false, false);
    for decoded in text::decode(source) {
        let c = decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
        let (joiner, cased) = (JOINS_WORDS.has(c), CASED.has(c));
        match decoded {
            Err(byte) => out.push(byte),
            Ok(_) if cased && !capitalised => title_case(c, out),
            Ok(_) => out.put_char(c),
        }
        capitalised = cased || capitalised && if joiner { !after_joiner } else { IN_WORDS.has(c) };
        after_joiner = joiner;
    }
}

fn title_case(c: char, out: &mut Vec<u8>) {
    let single = match c {
        'Ǆ'..='ǆ' => Some('ǅ'),
        'Ǉ'..='ǉ' => Some('ǈ'),
        'Ǌ'..='ǌ' => Some('ǋ'),
        'Ǳ'..='ǳ' => Some('ǲ'),
        // Georgian has capitals, but does not start words with them.
        '\u{10d0}'..='\u{10ff}' => Some(c),
        _ => capital_with_iota(c),
    };
    if let Some(single) = single {
        return out.put_char(single);
    }
    for (index, capital) in c.to_uppercase().enumerate() {
        match capital {
            _ if index == 0 || c == 'ŉ' => out.put_char(capital),
            'Ι' => out.put_char('\u{345}'),
            _ => capital.to_lowercase().for_each(|small| out.put_char(small)),
        }
    }
}
