//! Reading a `printf` format and matching its verbs with arguments.

use super::print::Printer;
use super::verb::Verb;
use crate::text::{self, Append};
use crate::value::Value;

/// Go gives up on a width, precision or index once it passes this.
const LARGEST: usize = 1_000_000;

/// Where reading has got to, in the format and in the arguments.
struct Cursor<'f, 'a> {
    rest: &'f [u8],
    arguments: &'f [Value<'a>],
    next: usize,
    /// With an index anywhere, unused arguments are no fault.
    indexed: bool,
    bad_index: bool,
}

impl Printer<'_> {
    pub(crate) fn printf(&mut self, format: &[u8], arguments: &[Value<'_>]) {
        let mut cursor = Cursor { rest: format, arguments, next: 0, indexed: false, bad_index: false };
        while !cursor.rest.is_empty() && !self.is_full() {
            let plain = cursor.rest.iter().position(|&byte| byte == b'%').unwrap_or(cursor.rest.len());
            self.out.extend_from_slice(&cursor.rest[..plain]);
            cursor.rest = &cursor.rest[plain..];
            if cursor.eat(b'%') {
                self.directive(&mut cursor);
            }
        }
        if !cursor.indexed && cursor.next < arguments.len() {
            self.extra(&arguments[cursor.next..]);
        }
    }

    fn directive(&mut self, cursor: &mut Cursor<'_, '_>) {
        cursor.bad_index = false;
        let mut verb = cursor.flags();
        let mut just_indexed = cursor.index();
        if cursor.eat(b'*') {
            let width = cursor.number_argument();
            self.complain_unless(width.is_some(), "(BADWIDTH)");
            verb.width = width.map(|width| width.unsigned_abs() as usize);
            verb.minus |= width.is_some_and(i64::is_negative);
            just_indexed = false;
        } else {
            verb.width = take_number(&mut cursor.rest);
            cursor.bad_index |= just_indexed && verb.width.is_some();
        }
        if cursor.rest.len() > 1 && cursor.eat(b'.') {
            cursor.bad_index |= just_indexed;
            just_indexed = cursor.index();
            if cursor.eat(b'*') {
                verb.precision = cursor.number_argument().and_then(|precision| usize::try_from(precision).ok());
                self.complain_unless(verb.precision.is_some(), "(BADPREC)");
                just_indexed = false;
            } else {
                verb.precision = take_number(&mut cursor.rest).or(Some(0));
            }
        }
        if !just_indexed {
            cursor.index();
        }
        match (cursor.letter(), cursor.arguments.get(cursor.next)) {
            (None, _) => self.complain_unless(false, "(NOVERB)"),
            (Some('%'), _) => self.out.push(b'%'),
            (Some(letter), _) if cursor.bad_index => self.complain_unless(false, &format!("{letter}(BADINDEX)")),
            (Some(letter), None) => self.complain_unless(false, &format!("{letter}(MISSING)")),
            (Some(letter), Some(argument)) => {
                if matches!(letter, 'v' | 'w') {
                    verb.go_syntax = std::mem::take(&mut verb.sharp);
                    verb.field_names = std::mem::take(&mut verb.plus);
                }
                self.operand(argument, verb.as_letter(letter));
                cursor.next += 1;
            }
        }
    }

    fn complain_unless(&mut self, fine: bool, complaint: &str) {
        if !fine {
            self.complain();
            self.out.put(complaint);
        }
    }

    fn extra(&mut self, unused: &[Value<'_>]) {
        self.complain();
        for (index, value) in unused.iter().enumerate() {
            self.out.put(if index == 0 { "(EXTRA " } else { ", " });
            if !value.is_nil() {
                write!(self.out, "{}=", value.type_name());
            }
            self.operand(value, Verb::plain('v'));
        }
        self.out.push(b')');
    }
}

impl Cursor<'_, '_> {
    fn eat(&mut self, wanted: u8) -> bool {
        self.rest.strip_prefix(&[wanted]).map(|rest| self.rest = rest).is_some()
    }

    fn flags(&mut self) -> Verb {
        let mut verb = Verb::default();
        loop {
            match self.rest.first() {
                Some(b'+') => verb.plus = true,
                Some(b'-') => verb.minus = true,
                Some(b'#') => verb.sharp = true,
                Some(b' ') => verb.space = true,
                Some(b'0') => verb.zero = true,
                _ => return verb,
            }
            self.rest = &self.rest[1..];
        }
    }

    fn letter(&mut self) -> Option<char> {
        let decoded = match *self.rest.first()? {
            ascii @ ..0x80 => Ok(char::from(ascii)),
            _ => text::decode(&self.rest[..self.rest.len().min(4)]).next()?,
        };
        self.rest = &self.rest[decoded.map_or(1, char::len_utf8)..];
        Some(decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
    }

    /// Takes a `[2]` if there is one, and says whether it held a number.
    #[inline]
    fn index(&mut self) -> bool {
        if !self.eat(b'[') {
            return false;
        }
        self.indexed = true;
        let close = memchr::memchr(b']', self.rest).filter(|_| self.rest.len() > 1);
        let position = close.and_then(|close| {
            let mut inside = &self.rest[..close];
            self.rest = &self.rest[close + 1..];
            take_number(&mut inside).filter(|_| inside.is_empty())
        });
        match position.filter(|position| (1..=self.arguments.len()).contains(position)) {
            Some(position) => self.next = position - 1,
            None => self.bad_index = true,
        }
        position.is_some()
    }

    /// Takes the argument that a `*` stands for.
    fn number_argument(&mut self) -> Option<i64> {
        let argument = self.arguments.get(self.next)?;
        self.next += 1;
        match argument {
            Value::Int(number, _) if number.unsigned_abs() <= LARGEST as u64 => Some(*number),
            _ => None,
        }
    }
}

/// Takes leading digits. A number that is too large takes everything after it as well.
#[inline]
fn take_number(rest: &mut &[u8]) -> Option<usize> {
    let mut number = None;
    while let [digit @ b'0'..=b'9', tail @ ..] = rest {
        if number > Some(LARGEST) {
            *rest = &[];
            return None;
        }
        number = Some(number.unwrap_or(0) * 10 + usize::from(digit - b'0'));
        *rest = tail;
    }
    number
}
