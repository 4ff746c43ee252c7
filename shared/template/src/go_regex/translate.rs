//! Reads a pattern in Go's syntax and spells it so that the `regex` crate gives it the same meaning.
//!
//! Flags are applied to each atom as it is written, and open groups are a list, so nothing recurses.

use std::collections::HashMap;

use super::{alias, class, refusal};

pub(super) const TOO_DEEP: &str = "expression nests too deeply";
const MOST_REPEATS: u32 = 1000;
const GREATEST_HEIGHT: usize = 1000;

#[derive(Clone, Copy, Default)]
struct Flags {
    ignore_case: bool,
    multi_line: bool,
    dot_matches_newline: bool,
    lazy: bool,
}

/// What Go limits about a part of a pattern.
#[derive(Clone, Copy)]
struct Size {
    /// The greatest product of counted repeats inside one another.
    copies: u32,
    /// The most captures and repeats inside one another, plus one.
    height: usize,
}

const LEAF: Size = Size { copies: 1, height: 1 };

/// What a repeat would apply to.
#[derive(Clone, Copy)]
struct Atom {
    start: usize,
    size: Size,
    repeated: bool,
}

struct Group {
    start: usize,
    captures: bool,
    outer_flags: Flags,
    outer_size: Size,
}

struct Translator<'p> {
    pattern: &'p str,
    rest: &'p str,
    out: String,
    flags: Flags,
    open: Vec<Group>,
    last: Option<Atom>,
    /// Of the open group's atoms before `last`.
    size: Size,
    names: HashMap<&'p str, usize>,
}

pub(super) fn translate(pattern: &str) -> Result<String, String> {
    let mut translator = Translator {
        pattern,
        rest: pattern,
        out: String::with_capacity(pattern.len()),
        flags: Flags::default(),
        open: Vec::new(),
        last: None,
        size: LEAF,
        names: HashMap::new(),
    };
    let mut previous_repeat = None;
    while !translator.rest.is_empty() {
        let here = translator.rest;
        let repeat = translator.repeat(previous_repeat)?;
        previous_repeat = repeat.then_some(here);
        if !repeat {
            translator.item()?;
        }
        if translator.last.is_some_and(|atom| atom.size.height > GREATEST_HEIGHT) {
            return Err(refusal(TOO_DEEP, pattern));
        }
    }
    if translator.open.is_empty() { Ok(translator.out) } else { Err(refusal("missing closing )", pattern)) }
}

/// The part of `from` that has been read once only `rest` is left.
pub(super) fn read_so_far<'p>(from: &'p str, rest: &str) -> &'p str {
    &from[..from.len() - rest.len()]
}

pub(super) fn take_char(rest: &mut &str) -> Option<char> {
    let mut chars = rest.chars();
    let c = chars.next()?;
    *rest = chars.as_str();
    Some(c)
}

pub(super) fn eat(rest: &mut &str, prefix: &str) -> bool {
    rest.strip_prefix(prefix).map(|tail| *rest = tail).is_some()
}

impl<'p> Translator<'p> {
    fn end_atom(&mut self) {
        if let Some(Atom { size, .. }) = self.last.take() {
            self.size = Size { copies: self.size.copies.max(size.copies), height: self.size.height.max(size.height) };
        }
    }

    fn atom(&mut self, spelling: &str) {
        self.end_atom();
        self.last = Some(Atom { start: self.out.len(), size: LEAF, repeated: false });
        self.out.push_str(spelling);
    }

    fn folded_atom(&mut self, spelling: &str) {
        if self.flags.ignore_case { self.atom(&format!("(?i:{spelling})")) } else { self.atom(spelling) }
    }

    fn literal(&mut self, code: u32) {
        match char::from_u32(code) {
            Some(c) if regex_syntax::is_meta_character(c) => self.atom(&format!("\\{c}")),
            Some(c) => self.folded_atom(c.encode_utf8(&mut [0; 4])),
            None => self.atom(class::NOTHING),
        }
    }

    fn item(&mut self) -> Result<(), String> {
        let here = self.rest;
        match take_char(&mut self.rest).unwrap_or_default() {
            '(' => self.open_group(here)?,
            ')' => self.close_group()?,
            '|' => {
                self.end_atom();
                self.out.push('|');
            }
            '^' => self.atom(if self.flags.multi_line { "(?m:^)" } else { "^" }),
            '$' => self.atom(if self.flags.multi_line { "(?m:$)" } else { "$" }),
            '.' => self.atom(if self.flags.dot_matches_newline { "(?s:.)" } else { "." }),
            '[' => {
                self.rest = here;
                let set = class::bracketed(&mut self.rest)?;
                self.folded_atom(&set);
            }
            '\\' => self.escape(here)?,
            c => self.literal(c.into()),
        }
        Ok(())
    }

    fn escape(&mut self, here: &'p str) -> Result<(), String> {
        match take_char(&mut self.rest) {
            Some('A') => self.atom("^"),
            Some('z') => self.atom("$"),
            Some('b') => self.atom(r"(?-u:\b)"),
            Some('B') => self.atom(r"(?-u:\B)"),
            Some('Q') => {
                let (quoted, rest) = self.rest.split_once(r"\E").unwrap_or((self.rest, ""));
                quoted.chars().for_each(|c| self.literal(c.into()));
                self.rest = rest;
            }
            _ => {
                self.rest = here;
                if let Some(set) = class::escaped_set(&mut self.rest)? {
                    self.folded_atom(&set);
                } else {
                    let code = class::character(&mut self.rest)?;
                    self.literal(code);
                }
            }
        }
        Ok(())
    }

    fn begin(&mut self, opening: &str, captures: bool) {
        self.end_atom();
        let outer_size = std::mem::replace(&mut self.size, LEAF);
        self.open.push(Group { start: self.out.len(), captures, outer_flags: self.flags, outer_size });
        self.out.push_str(opening);
    }

    fn open_group(&mut self, here: &'p str) -> Result<(), String> {
        if !eat(&mut self.rest, "?") {
            self.begin("(", true);
            return Ok(());
        }
        let named = self.rest.strip_prefix("P<").or(self.rest.strip_prefix('<'));
        let Some(named) = named.filter(|named| !named.is_empty()) else { return self.flag_group(here) };
        let (name, rest) = named.split_once('>').ok_or_else(|| refusal("invalid named capture", here))?;
        self.rest = rest;
        if name.is_empty() || !name.bytes().all(|byte| byte == b'_' || byte.is_ascii_alphanumeric()) {
            return Err(refusal("invalid named capture", read_so_far(here, rest)));
        }
        let occurrence = *self.names.entry(name).and_modify(|count| *count += 1).or_default();
        let usable = occurrence == 0 && !name.starts_with(|c: char| c.is_ascii_digit());
        self.begin(&format!("(?P<{}>", if usable { name.to_owned() } else { alias(name, occurrence) }), true);
        Ok(())
    }

    /// Reads what follows `(?` in `(?i)` or `(?s-m:`.
    fn flag_group(&mut self, here: &str) -> Result<(), String> {
        let (mut flags, mut on) = (self.flags, true);
        loop {
            let after_minus = read_so_far(here, self.rest).ends_with('-');
            match take_char(&mut self.rest) {
                Some('i') => flags.ignore_case = on,
                Some('m') => flags.multi_line = on,
                Some('s') => flags.dot_matches_newline = on,
                Some('U') => flags.lazy = on,
                Some('-') if on => on = false,
                Some(end @ (':' | ')')) if !after_minus => {
                    if end == ':' {
                        self.begin("(?:", false);
                    }
                    self.flags = flags;
                    return Ok(());
                }
                _ => return Err(refusal("invalid or unsupported Perl syntax", read_so_far(here, self.rest))),
            }
        }
    }

    fn close_group(&mut self) -> Result<(), String> {
        let group = self.open.pop().ok_or_else(|| refusal("unexpected )", self.pattern))?;
        self.end_atom();
        self.out.push(')');
        let size = Size { height: self.size.height + usize::from(group.captures), ..self.size };
        self.last = Some(Atom { start: group.start, size, repeated: false });
        (self.flags, self.size) = (group.outer_flags, group.outer_size);
        Ok(())
    }

    /// Reads a repeat if one comes next. `previous` is where the item before began, if that was a repeat too.
    fn repeat(&mut self, previous: Option<&str>) -> Result<bool, String> {
        let here = self.rest;
        let Some((least, most, rest)) = leading_repeat(here) else { return Ok(false) };
        let count = most.unwrap_or(least.max(1));
        let operator = read_so_far(here, rest);
        if count > MOST_REPEATS || least > count {
            return Err(refusal("invalid repeat count", operator));
        }
        self.rest = rest;
        let lazy = eat(&mut self.rest, "?") != self.flags.lazy;
        let refuse = |reason, from| refusal(reason, read_so_far(from, self.rest));
        if let Some(previous) = previous {
            return Err(refuse("invalid nested repetition operator", previous));
        }
        let atom = self.last.ok_or_else(|| refuse("missing argument to repetition operator", here))?;
        let size = Size { copies: (atom.size.copies * count).max(1), height: atom.size.height + 1 };
        if size.copies > MOST_REPEATS {
            return Err(refuse("invalid repeat count", here));
        }
        if atom.repeated {
            self.out.insert_str(atom.start, "(?:");
            self.out.push(')');
        }
        self.out.extend([operator, if lazy { "?" } else { "" }]);
        self.last = Some(Atom { size, repeated: true, ..atom });
        Ok(true)
    }
}

/// The least and greatest count of a leading repeat, and what follows it. A malformed `{` is no repeat but a literal.
fn leading_repeat(mut rest: &str) -> Option<(u32, Option<u32>, &str)> {
    match take_char(&mut rest)? {
        '*' => Some((0, None, rest)),
        '+' => Some((1, None, rest)),
        '?' => Some((0, Some(1), rest)),
        '{' => {
            let least = take_count(&mut rest)?;
            let most = match (eat(&mut rest, ","), rest.starts_with('}')) {
                (false, _) => Some(least),
                (true, true) => None,
                (true, false) => Some(take_count(&mut rest)?),
            };
            Some((least, most, rest.strip_prefix('}')?))
        }
        _ => None,
    }
}

fn take_count(rest: &mut &str) -> Option<u32> {
    let (digits, tail) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
    *rest = tail;
    let well_formed = digits == "0" || !digits.is_empty() && !digits.starts_with('0');
    well_formed.then(|| digits.parse().unwrap_or(u32::MAX))
}
