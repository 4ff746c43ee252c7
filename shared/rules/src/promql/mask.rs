//! Rewrites an expression with a stand-in for every leaf, noting where each part came from.
//!
//! A selector becomes `m`, a number `pi()`, and a string or label name its index among the words.

use std::collections::HashMap;
use std::ops::Range;

use super::cursor::Cursor;
use super::lexer::{Kind, Token};
use super::postfix::Postfix;
use super::{Fault, UNCHECKED_HINT, VectorSelector};

const MAX_HEIGHT: usize = 2500;

const OPERATORS: [&str; 16] =
    ["or", "and", "unless", "==", "!=", "<", "<=", ">", ">=", "+", "-", "*", "/", "%", "atan2", "^"];
const AGGREGATIONS: [&str; 14] = [
    "avg",
    "bottomk",
    "count",
    "count_values",
    "group",
    "limit_ratio",
    "limitk",
    "max",
    "min",
    "quantile",
    "stddev",
    "stdvar",
    "sum",
    "topk",
];
/// The keywords that cannot name a metric.
const RESERVED: [&str; 6] = ["atan2", "bool", "group_left", "group_right", "ignoring", "on"];

#[derive(Default)]
pub(super) struct Masked {
    pub(super) text: String,
    pub(super) selectors: Vec<VectorSelector>,
    pub(super) words: Vec<String>,
    /// What each `pi()` stands for, in order.
    pub(super) numbers: Vec<f64>,
    /// Each part that can be checked alone, after the parts inside it.
    pub(super) parts: Vec<Part>,
    /// At least the height of the tree.
    pub(super) height: usize,
    pub(super) operations: usize,
}

/// A stretch of the masked text, and where it came from.
#[derive(Clone)]
pub(super) struct Stretch {
    pub(super) masked: Range<usize>,
    pub(super) written: Range<usize>,
}

pub(super) enum Part {
    /// Operands with operators between them. Each link runs from the start to an operand, and names its operator.
    Chain { links: Vec<Stretch> },
    /// A function or aggregation, which names its name.
    Call { whole: Stretch, arguments: Vec<Stretch> },
    /// An operand with a sign or modifier, which it names.
    Modified(Stretch),
}

pub(super) fn mask(source: &str) -> Result<Masked, Fault> {
    let mut masker = Masker { cursor: Cursor::new(source)?, out: Masked::default(), word_numbers: HashMap::new() };
    masker.out.height = masker.chain()?;
    if masker.cursor.next.kind == Kind::End { Ok(masker.out) } else { Err(masker.cursor.unexpected("an operator")) }
}

/// Its methods that read an expression give the height of what they read.
struct Masker<'a> {
    cursor: Cursor<'a>,
    out: Masked,
    word_numbers: HashMap<String, usize>,
}

impl Masker<'_> {
    fn write(&mut self, text: &str) {
        self.out.text.push_str(text);
    }

    fn since(&self, start: usize, written: Range<usize>) -> Stretch {
        Stretch { masked: start..self.out.text.len(), written }
    }

    fn word_number(&mut self, word: String) -> usize {
        *self.word_numbers.entry(word).or_insert_with_key(|word| {
            self.out.words.push(word.clone());
            self.out.words.len() - 1
        })
    }

    fn within_limit(&mut self, height: usize) -> Result<usize, Fault> {
        self.out.operations += 1;
        if height <= MAX_HEIGHT {
            return Ok(height);
        }
        Err(Fault::limit(self.cursor.span(), format!("more than {MAX_HEIGHT} operations are chained")))
    }

    fn chain(&mut self) -> Result<usize, Fault> {
        let (start, mut links) = (self.out.text.len(), Vec::new());
        // `or` binds loosest, so the operators between two of them do not add to the height of the others.
        let (mut ors, mut run, mut longest_run) = (0, 0, 0);
        let mut tallest = self.operand()?;
        while let Some(operator) = self.cursor.at(&OPERATORS) {
            (ors, run) = if operator == "or" { (ors + 1, 0) } else { (ors, run + 1) };
            longest_run = longest_run.max(run);
            self.within_limit(ors + longest_run + tallest)?;
            let written = self.cursor.advance()?.span;
            self.write(&format!(" {operator} "));
            self.matching()?;
            tallest = tallest.max(self.operand()?);
            links.push(self.since(start, written));
        }
        if !links.is_empty() {
            self.out.parts.push(Part::Chain { links });
        }
        Ok(ors + longest_run + tallest)
    }

    fn matching(&mut self) -> Result<(), Fault> {
        if self.cursor.take(&["bool"])?.is_some() {
            self.write("bool ");
        }
        if self.clause(&["on", "ignoring"])?
            && let Some(side) = self.cursor.take(&["group_left", "group_right"])?
        {
            self.write(side);
            if self.cursor.at(&["("]).is_some() { self.label_list()? } else { self.write("() ") }
        }
        Ok(())
    }

    /// Reads one of `keywords` and its labels, if it is there.
    fn clause(&mut self, keywords: &[&'static str]) -> Result<bool, Fault> {
        let Some(keyword) = self.cursor.take(keywords)? else { return Ok(false) };
        self.write(&format!(" {keyword}"));
        self.label_list().map(|()| true)
    }

    fn label_list(&mut self) -> Result<(), Fault> {
        self.cursor.expect("(", "`(` and label names")?;
        self.write("(");
        while self.cursor.take(&[")"])?.is_none() {
            let name = match &self.cursor.next.kind {
                Kind::Word if self.cursor.at(&["without", "inf", "nan"]).is_none() => {
                    Some(self.cursor.next.text.into())
                }
                Kind::String(name) if !name.is_empty() => String::from_utf8(name.clone()).ok(),
                _ => None,
            };
            let number = self.word_number(name.ok_or_else(|| self.cursor.unexpected("a label name"))?);
            self.write(&format!("l{number},"));
            self.cursor.advance()?;
            if self.cursor.at(&[")"]).is_none() {
                self.cursor.expect(",", "`,` or `)`")?;
            }
        }
        self.write(") ");
        Ok(())
    }

    fn operand(&mut self) -> Result<usize, Fault> {
        let (signed_start, sign) = (self.out.text.len(), self.cursor.span());
        let mut signed = false;
        while self.cursor.take(&["+", "-"])?.is_some() {
            signed = true;
        }
        // promql-parser does not check the type of what follows a plus.
        self.write(if signed { "-" } else { "" });
        let start = self.out.text.len();
        let mut height = self.primary()?;
        let mut postfix = Postfix::new(&self.out.text[start..] == "m");
        loop {
            let from = self.cursor.span().start;
            let Some(modifier) = postfix.read(&mut self.cursor)? else { break };
            self.write(modifier);
            self.out.parts.push(Part::Modified(self.since(start, from..self.cursor.end)));
            height = self.within_limit(height + 1)?;
        }
        if signed {
            self.out.parts.push(Part::Modified(self.since(signed_start, sign)));
        }
        self.within_limit(height + usize::from(signed))
    }

    fn primary(&mut self) -> Result<usize, Fault> {
        let name = match &self.cursor.next.kind {
            Kind::String(text) => {
                let number = self.word_number(String::from_utf8_lossy(text).into_owned());
                return self.literal(&format!("\"{number}\""));
            }
            // promql-parser lets `ln` and `exp` take some number literals.
            &Kind::Number(number) => return self.number(number),
            Kind::Word if self.cursor.at(&["inf"]).is_some() => return self.number(f64::INFINITY),
            Kind::Word if self.cursor.at(&["nan"]).is_some() => return self.number(f64::NAN),
            Kind::Word if self.cursor.at(&RESERVED).is_none() => {
                let aggregation = self.cursor.at(&AGGREGATIONS);
                let name = self.cursor.advance()?;
                let openers: &[&str] = if aggregation.is_some() { &["(", "by", "without"] } else { &["("] };
                if self.cursor.at(openers).is_some() {
                    return self.call(&name, aggregation);
                }
                Some(name)
            }
            _ if self.cursor.at(&["{"]).is_some() => None,
            _ => {
                self.cursor.expect("(", "a metric, a number or a function")?;
                self.write("(");
                let height = self.chain()?;
                self.write(")");
                return self.cursor.expect(")", "an operator or `)`").map(|()| height + 1);
            }
        };
        self.out.selectors.push(VectorSelector::read(&mut self.cursor, name.as_ref())?);
        self.write("m");
        Ok(1)
    }

    fn number(&mut self, number: f64) -> Result<usize, Fault> {
        self.out.numbers.push(number);
        self.literal("pi()")
    }

    fn literal(&mut self, mask: &str) -> Result<usize, Fault> {
        self.write(mask);
        self.cursor.advance().map(|_| 1)
    }

    fn call(&mut self, name: &Token<'_>, aggregation: Option<&str>) -> Result<usize, Fault> {
        if let Some(experimental @ ("limitk" | "limit_ratio")) = aggregation {
            let message = format!("the aggregation `{experimental}` is experimental");
            return Err(Fault::new(name.span.clone(), message).hint(UNCHECKED_HINT));
        }
        let (start, mut arguments, mut tallest) = (self.out.text.len(), Vec::new(), 0);
        self.write(aggregation.unwrap_or(name.text));
        self.out.numbers.extend((name.text == "pi").then_some(std::f64::consts::PI));
        let grouped = aggregation.is_some() && self.clause(&["by", "without"])?;
        self.cursor.expect("(", "`(`")?;
        self.write("(");
        while self.cursor.take(&[")"])?.is_none() {
            if !arguments.is_empty() {
                self.cursor.expect(",", "an operator, `,` or `)`")?;
                self.write(",");
            }
            let (masked, written) = (self.out.text.len(), self.cursor.span().start);
            tallest = tallest.max(self.chain()?);
            arguments.push(self.since(masked, written..self.cursor.end));
        }
        self.write(")");
        if aggregation.is_some() && !grouped {
            self.clause(&["by", "without"])?;
        }
        self.out.parts.push(Part::Call { whole: self.since(start, name.span.clone()), arguments });
        Ok(tallest + 1)
    }
}
