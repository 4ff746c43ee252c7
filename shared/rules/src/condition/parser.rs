//! Turns a condition's tokens into postfix steps.

use super::lexer::{Kind, Token, token};
use super::{Binary, ConditionError, Step, Unary};

const MAX_DEPTH: usize = 100;
const MAX_STEPS: usize = 10_000;

const COMPARISON: u8 = 3;
const POWER: u8 = 6;

/// Each operator with how tightly it binds.
const OPERATORS: [(&str, Binary, u8); 14] = [
    ("||", Binary::Or, 1),
    ("&&", Binary::And, 2),
    ("==", Binary::Equal, COMPARISON),
    ("!=", Binary::NotEqual, COMPARISON),
    ("<", Binary::Less, COMPARISON),
    ("<=", Binary::LessOrEqual, COMPARISON),
    (">", Binary::Greater, COMPARISON),
    (">=", Binary::GreaterOrEqual, COMPARISON),
    ("+", Binary::Add, 4),
    ("-", Binary::Subtract, 4),
    ("*", Binary::Multiply, 5),
    ("/", Binary::Divide, 5),
    ("%", Binary::Remainder, 5),
    ("**", Binary::Power, POWER),
];

const FUNCTIONS: [(&str, Step); 9] = [
    ("abs", Step::Unary(Unary::Abs)),
    ("ceil", Step::Unary(Unary::Ceil)),
    ("change", Step::Binary(Binary::Change)),
    ("floor", Step::Unary(Unary::Floor)),
    ("is_inf", Step::Unary(Unary::IsInf)),
    ("is_nan", Step::Unary(Unary::IsNan)),
    ("is_number", Step::Unary(Unary::IsNumber)),
    ("log", Step::Unary(Unary::Log)),
    ("round", Step::Unary(Unary::Round)),
];

pub(super) fn parse(source: &str, names: &[&str]) -> Result<Vec<Step>, ConditionError> {
    let mut parser = Parser { source, names, next: token(source, 0)?, steps: Vec::new() };
    parser.expression(0, 0)?;
    if parser.next.kind == Kind::End { Ok(parser.steps) } else { Err(parser.expected("an operator")) }
}

struct Parser<'a> {
    source: &'a str,
    names: &'a [&'a str],
    next: Token<'a>,
    steps: Vec<Step>,
}

impl Parser<'_> {
    fn advance(&mut self) -> Result<(), ConditionError> {
        self.next = token(self.source, self.next.offset + self.next.text.len())?;
        Ok(())
    }

    fn fault(&self, message: impl Into<String>) -> ConditionError {
        ConditionError::new(self.next.offset, message)
    }

    fn expected(&self, what: &str) -> ConditionError {
        self.fault(match self.next.text.to_ascii_lowercase().as_str() {
            "" => format!("expected {what}, but the condition ends"),
            "and" => "write `&&` for `and`".into(),
            "or" => "write `||` for `or`".into(),
            _ => format!("expected {what}, found `{}`", self.next.text),
        })
    }

    fn take(&mut self, symbol: &str) -> Result<(), ConditionError> {
        if self.next.text == symbol { self.advance() } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    /// Reads operands joined by operators that bind at least as tightly as `weakest`.
    fn expression(&mut self, weakest: u8, depth: usize) -> Result<(), ConditionError> {
        if depth > MAX_DEPTH {
            return Err(self.fault(format!("the condition is nested more than {MAX_DEPTH} deep")));
        }
        if self.steps.len() > MAX_STEPS {
            return Err(self.fault(format!("the condition has more than {MAX_STEPS} values and operators")));
        }
        self.operand(depth + 1)?;
        let mut compared = false;
        while let Some(&(_, operator, strength)) =
            OPERATORS.iter().find(|(symbol, _, strength)| *symbol == self.next.text && *strength >= weakest)
        {
            if strength == COMPARISON && std::mem::replace(&mut compared, true) {
                return Err(self.fault("comparisons cannot be chained; join them with `&&`"));
            }
            self.advance()?;
            self.expression(if strength == POWER { POWER } else { strength + 1 }, depth + 1)?;
            self.steps.push(Step::Binary(operator));
        }
        Ok(())
    }

    fn operand(&mut self, depth: usize) -> Result<(), ConditionError> {
        match (self.next.kind, self.next.text) {
            (Kind::Number(number), _) => self.steps.push(Step::Number(number)),
            (Kind::Query(name), _) => {
                let index = self.names.iter().position(|known| *known == name).ok_or_else(|| {
                    self.fault(format!("there is no query called `{name}`; the rule has: {}", self.names.join(", ")))
                })?;
                self.steps.push(Step::Query(index));
            }
            (Kind::Word, name) => return self.call(name, depth),
            (_, "(") => {
                self.advance()?;
                self.expression(0, depth)?;
                return self.take(")");
            }
            (_, sign @ ("+" | "-" | "!")) => {
                self.advance()?;
                self.expression(POWER, depth)?;
                if sign != "+" {
                    self.steps.push(Step::Unary(if sign == "-" { Unary::Negate } else { Unary::Not }));
                }
                return Ok(());
            }
            _ => return Err(self.expected("a number, a `$query` or a function")),
        }
        self.advance()
    }

    fn call(&mut self, name: &str, depth: usize) -> Result<(), ConditionError> {
        let Some(&(_, step)) = FUNCTIONS.iter().find(|(known, _)| *known == name) else {
            return Err(self.fault(if self.names.contains(&name) {
                format!("write `${name}` to use the query `{name}`")
            } else {
                format!("there is no function `{name}`; there are: {}", FUNCTIONS.map(|(known, _)| known).join(", "))
            }));
        };
        self.advance()?;
        self.take("(")?;
        self.expression(0, depth)?;
        if matches!(step, Step::Binary(_)) {
            self.take(",")?;
            self.expression(0, depth)?;
        }
        self.steps.push(step);
        self.take(")")
    }
}
