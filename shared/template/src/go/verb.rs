//! One `printf` verb with its flags, applied to a number, a string or a truth value.
//!
//! A method that returns `bool` returns false, having written nothing, when the verb does not suit the type.

use super::float::{self, Notation};
use super::{quote, unicode};
use crate::text::{self, Append};

#[derive(Clone, Copy, Default)]
pub(super) struct Verb {
    pub(super) letter: char,
    pub(super) width: Option<usize>,
    pub(super) precision: Option<usize>,
    pub(super) plus: bool,
    pub(super) minus: bool,
    pub(super) sharp: bool,
    pub(super) space: bool,
    pub(super) zero: bool,
    /// `%+v`
    pub(super) field_names: bool,
    /// `%#v`
    pub(super) go_syntax: bool,
}

impl Verb {
    pub(super) fn plain(letter: char) -> Self {
        Self { letter, ..Self::default() }
    }

    pub(super) fn as_letter(self, letter: char) -> Self {
        Self { letter, ..self }
    }

    fn fills_with_zeros(self) -> bool {
        self.zero && !self.minus
    }

    /// Pads what was written from `start` on to the width.
    #[inline]
    fn pad(self, start: usize, zeros_allowed: bool, out: &mut Vec<u8>) {
        let Some(width) = self.width else { return };
        let missing = width.saturating_sub(text::decode(&out[start..]).count());
        out.put_many(if zeros_allowed && self.fills_with_zeros() { b'0' } else { b' ' }, missing);
        if !self.minus {
            out[start..].rotate_right(missing);
        }
    }

    pub(super) fn padded(self, bytes: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(bytes);
        self.pad(start, true, out);
    }

    fn sign(self, negative: bool) -> &'static str {
        match (negative, self.plus, self.space) {
            (true, ..) => "-",
            (_, true, _) => "+",
            (.., true) => " ",
            _ => "",
        }
    }

    pub(super) fn bool(self, truth: bool, out: &mut Vec<u8>) -> bool {
        let suits = matches!(self.letter, 't' | 'v');
        if suits {
            self.padded(if truth { b"true" } else { b"false" }, out);
        }
        suits
    }

    pub(super) fn integer(self, number: i64, signed: bool, out: &mut Vec<u8>) -> bool {
        let start = out.len();
        let character = u32::try_from(number).ok().and_then(char::from_u32);
        let mut encoded = [0; 4];
        let encoded = character.unwrap_or(char::REPLACEMENT_CHARACTER).encode_utf8(&mut encoded).as_bytes();
        match self.letter {
            'v' if self.go_syntax && !signed => Self { sharp: true, ..self.as_letter('x') }.digits(number, signed, out),
            'v' | 'd' | 'b' | 'o' | 'O' | 'x' | 'X' => self.digits(number, signed, out),
            'c' => out.extend_from_slice(encoded),
            'q' => quote::write(encoded, '\'', self.plus, out),
            'U' => {
                let digits = format!("{number:04X}");
                out.put("U+");
                out.put_many(b'0', self.precision.unwrap_or(0).saturating_sub(digits.len()));
                out.put(&digits);
                if let Some(c) = character.filter(|&c| self.sharp && unicode::is_printable(c)) {
                    write!(out, " '{c}'");
                }
            }
            _ => return false,
        }
        self.pad(start, matches!(self.letter, 'c' | 'q'), out);
        true
    }

    fn digits(self, number: i64, signed: bool, out: &mut Vec<u8>) {
        if self.precision == Some(0) && number == 0 {
            return;
        }
        let (sign, magnitude) =
            (self.sign(signed && number < 0), if signed { number.unsigned_abs() } else { number.cast_unsigned() });
        let filled_width = self.width.filter(|_| self.fills_with_zeros()).map(|width| width.saturating_sub(sign.len()));
        let least = self.precision.or(filled_width).unwrap_or(0);
        out.put(sign);
        let (prefix, digits) = match self.letter {
            'b' => ("0b", format!("{magnitude:b}")),
            'o' | 'O' => ("0", format!("{magnitude:o}")),
            'x' => ("0x", format!("{magnitude:x}")),
            'X' => ("0X", format!("{magnitude:X}")),
            _ => return out.put_digits(magnitude, least),
        };
        let zeros = least.saturating_sub(digits.len());
        if self.letter == 'O' {
            out.put("0o");
        }
        if self.sharp && (prefix != "0" || zeros == 0 && magnitude != 0) {
            out.put(prefix);
        }
        out.put_many(b'0', zeros);
        out.put(&digits);
    }

    fn notation(self) -> Option<(Notation, Option<usize>)> {
        Some(match self.letter {
            'v' | 'g' | 'G' => (Notation::General, self.precision),
            'e' | 'E' => (Notation::Exponent, self.precision.or(Some(6))),
            'f' | 'F' => (Notation::Fixed, self.precision.or(Some(6))),
            'x' | 'X' => (Notation::Hex, self.precision),
            'b' => (Notation::Binary, None),
            _ => return None,
        })
    }

    pub(super) fn float(self, number: f64, out: &mut Vec<u8>) -> bool {
        let Some((notation, precision)) = self.notation() else { return false };
        let start = out.len();
        if !number.is_finite() {
            let sign = self.sign(number < 0.0);
            out.put(if sign.is_empty() && number.is_infinite() { "+" } else { sign });
            out.put(if number.is_nan() { "NaN" } else { "Inf" });
            self.pad(start, false, out);
            return true;
        }
        out.put(self.sign(number.is_sign_negative()));
        let unsigned = out.len();
        float::write(number.abs(), notation, precision, out);
        if self.sharp && notation != Notation::Binary {
            self.keep_point_and_zeros(unsigned, notation, out);
        }
        if self.letter.is_ascii_uppercase() {
            out[unsigned..].make_ascii_uppercase();
        }
        if self.fills_with_zeros() {
            let width = self.width.map(|width| width.saturating_sub(unsigned - start));
            Self { width, ..self }.pad(unsigned, true, out);
        } else {
            self.pad(start, false, out);
        }
        true
    }

    /// What `#` does to the float that was written from `start` on.
    fn keep_point_and_zeros(self, start: usize, notation: Notation, out: &mut Vec<u8>) {
        let marker = if notation == Notation::Hex { b'p' } else { b'e' };
        let length = out[start..].iter().position(|&byte| byte == marker).unwrap_or(out.len() - start);
        let exponent = out.split_off(start + length);
        let mantissa = &out[start..];
        let wanted = if matches!(self.letter, 'v' | 'g' | 'G' | 'x') { self.precision.unwrap_or(6) } else { 0 };
        let significant = mantissa.iter().filter(|&&byte| byte != b'.').skip_while(|&&byte| byte == b'0').count();
        let present = if mantissa == b"0" { 1 } else { significant };
        if !mantissa.contains(&b'.') {
            out.push(b'.');
        }
        out.put_many(b'0', wanted.saturating_sub(present));
        out.extend(exponent);
    }

    pub(super) fn complex(self, real: f64, imaginary: f64, out: &mut Vec<u8>) -> bool {
        let suits = self.notation().is_some();
        if suits {
            out.push(b'(');
            self.float(real, out);
            Self { plus: true, ..self }.float(imaginary, out);
            out.put("i)");
        }
        suits
    }

    pub(super) fn string(self, bytes: &[u8], out: &mut Vec<u8>) -> bool {
        let start = out.len();
        match self.letter {
            'v' if self.go_syntax => quote::write(self.cut(bytes), '"', self.plus, out),
            'v' | 's' => out.extend_from_slice(self.cut(bytes)),
            'q' if self.sharp && quote::fits_backquotes(self.cut(bytes)) => {
                out.extend([b"`", self.cut(bytes), b"`"].concat());
            }
            'q' => quote::write(self.cut(bytes), '"', self.plus, out),
            'x' | 'X' => self.hex_bytes(bytes, out),
            _ => return false,
        }
        self.pad(start, true, out);
        true
    }

    /// The first characters, as many as the precision allows.
    fn cut(self, bytes: &[u8]) -> &[u8] {
        let Some(count) = self.precision else { return bytes };
        &bytes[..text::decode(bytes).take(count).map(|c| c.map_or(1, char::len_utf8)).sum()]
    }

    fn hex_bytes(self, bytes: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        for (index, byte) in bytes.iter().take(self.precision.unwrap_or(usize::MAX)).enumerate() {
            let gap = if self.space && index > 0 { " " } else { "" };
            let prefix = if self.sharp && (self.space || index == 0) { "0x" } else { "" };
            write!(out, "{gap}{prefix}{byte:02x}");
        }
        if self.letter == 'X' {
            out[start..].make_ascii_uppercase();
        }
    }
}
