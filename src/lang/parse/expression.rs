//! Parses expressions by precedence climbing.

use super::text::Word;
use super::{Parsed, Parser};
use crate::base::escape::quoted;
use crate::base::limits::NESTING;
use crate::base::number::Number;
use crate::lang::expr::{Expr, Operator};
use crate::lang::functions::{self, Body, HostFunction};
use crate::lang::symbols::is_name_byte;
use crate::lang::{Diagnostic, Span, Value};

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Any,
    Or,
    And,
    Comparison,
    Range,
    Join,
    BitOr,
    BitXor,
    BitAnd,
    Shift,
    Sum,
    Product,
}

/// An operator comes before any shorter one that it starts with.
const OPERATORS: [(&str, Operator, Level); 24] = [
    ("or", Operator::Or, Level::Or),
    ("and", Operator::And, Level::And),
    ("<<", Operator::ShiftLeft, Level::Shift),
    (">>", Operator::ShiftRight, Level::Shift),
    ("==", Operator::Equal, Level::Comparison),
    ("!=", Operator::NotEqual, Level::Comparison),
    ("<=", Operator::LessOrEqual, Level::Comparison),
    (">=", Operator::GreaterOrEqual, Level::Comparison),
    ("<", Operator::Less, Level::Comparison),
    (">", Operator::Greater, Level::Comparison),
    ("eq", Operator::Same, Level::Comparison),
    ("ne", Operator::Different, Level::Comparison),
    ("in", Operator::In, Level::Comparison),
    ("..", Operator::Range, Level::Range),
    ("~", Operator::Join, Level::Join),
    ("|", Operator::BitOr, Level::BitOr),
    ("^", Operator::BitXor, Level::BitXor),
    ("&", Operator::BitAnd, Level::BitAnd),
    ("+", Operator::Add, Level::Sum),
    ("-", Operator::Subtract, Level::Sum),
    ("*", Operator::Multiply, Level::Product),
    ("//", Operator::FloorDivide, Level::Product),
    ("/", Operator::Divide, Level::Product),
    ("%", Operator::Remainder, Level::Product),
];

/// Each nesting level may leave a few operators pending, and those use the stack too.
const MAX_PENDING_OPERATORS: usize = 2 * NESTING;

/// Returns an operator as scripts write it.
pub(in crate::lang) fn spelling(operator: Operator) -> &'static str {
    OPERATORS.iter().find(|(_, known, _)| *known == operator).map_or("**", |(written, ..)| written)
}

impl Parser<'_> {
    /// Parses the condition of an `Assert`. A word may follow it.
    pub(super) fn condition(&mut self) -> Parsed<Expr> {
        let start = self.at;
        let expr = self.expression()?;
        if self.at_line_end() || self.peek() != Some(b'=') {
            return Ok(expr.asserted(&self.text[start..self.at]));
        }
        Err(self.unexpected("an operator").help("compare numbers with `==`, and text with `eq`"))
    }

    pub(super) fn expression_to_line_end(&mut self) -> Parsed<Expr> {
        let expr = self.expression()?;
        if self.at_line_end() {
            return Ok(expr);
        }
        let error = self.unexpected("an operator or the end of the line");
        Err(match self.peek() {
            Some(b'=') => error.help("compare numbers with `==`, and text with `eq`"),
            _ => error,
        })
    }

    /// Parses `$(...)`.
    pub(super) fn substitution(&mut self) -> Parsed<Expr> {
        self.at += b"$(".len();
        let start = self.at;
        self.skip_blanks();
        let digits = String::from_utf8_lossy(self.take_while(|byte| byte.is_ascii_digit()));
        if let Ok(number) = digits.parse()
            && self.symbol(")")
        {
            return Ok(Expr::Argument(number));
        }
        self.at = start;
        self.enclosed(")")
    }

    /// Parses an expression and its closing bracket.
    pub(super) fn enclosed(&mut self, close: &str) -> Parsed<Expr> {
        let expr = self.nested(Self::expression)?;
        if self.symbol(close) { Ok(expr) } else { Err(self.unexpected(&format!("`{close}`"))) }
    }

    fn expression(&mut self) -> Parsed<Expr> {
        self.tighter_than(Level::Any)
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.nesting >= NESTING || self.pending_operators > MAX_PENDING_OPERATORS {
            let message = format!("expressions may nest at most {NESTING} deep");
            return Err(Diagnostic::error(self.at.saturating_sub(1)..self.at, message));
        }
        self.nesting += 1;
        let parsed = parse(self);
        self.nesting -= 1;
        parsed
    }

    /// Consumes a symbol or a keyword, if it is next.
    pub(super) fn symbol(&mut self, written: &str) -> bool {
        self.skip_blanks();
        let Some((found, after)) = self.rest().split_at_checked(written.len()) else {
            return false;
        };
        let within_name = written.bytes().all(is_name_byte)
            && after.first().is_some_and(|next| is_name_byte(*next) || *next == b'.');
        let matches = found.eq_ignore_ascii_case(written.as_bytes()) && !within_name;
        if matches {
            self.at += written.len();
        }
        matches
    }

    fn operator(&mut self, floor: Level) -> Option<(Operator, Level, Span)> {
        self.skip_blanks();
        let start = self.at;
        let (_, operator, level) = OPERATORS.iter().find(|(written, ..)| self.symbol(written))?;
        if *level <= floor {
            self.at = start;
            return None;
        }
        Some((*operator, *level, self.since(start)))
    }

    fn tighter_than(&mut self, floor: Level) -> Parsed<Expr> {
        let first = match floor <= Level::And && self.symbol("not") {
            true => Expr::Not(Box::new(self.nested(|parser| parser.tighter_than(Level::And))?)),
            false => self.signed()?,
        };
        let mut rest = Vec::new();
        let mut previous = Level::Any;
        while let Some((operator, level, span)) = self.operator(floor) {
            if level == previous && matches!(level, Level::Comparison | Level::Range) {
                return Err(Diagnostic::error(span, "this operator cannot be chained")
                    .help("join two comparisons with `and`"));
            }
            self.pending_operators += 1;
            let right = self.tighter_than(level)?;
            self.pending_operators -= 1;
            if operator.compares_numbers()
                && (is_text(&right) || rest.is_empty() && is_text(&first))
            {
                return Err(Diagnostic::error(span, "this operator compares numbers, not text")
                    .help("compare text with `eq` or `ne`"));
            }
            rest.push((operator, right));
            previous = level;
        }
        Ok(Expr::chain(first, rest))
    }

    fn signed(&mut self) -> Parsed<Expr> {
        if self.symbol("-") {
            return Ok(match self.nested(Self::signed)? {
                Expr::Constant(Value::Int(number)) if number >= 0 => {
                    Expr::Constant(Value::Int(-number))
                }
                operand => Expr::Negate(Box::new(operand)),
            });
        }
        let base = self.defaulted()?;
        if !self.symbol("**") {
            return Ok(base);
        }
        Ok(Expr::chain(base, vec![(Operator::Power, self.nested(Self::signed)?)]))
    }

    fn defaulted(&mut self) -> Parsed<Expr> {
        self.skip_blanks();
        let start = self.at;
        let mut preferred = self.operand()?;
        let operand = self.since(start);
        let mut keys = Vec::new();
        while self.eat(b"[") {
            keys.push(self.enclosed("]")?);
        }
        if !keys.is_empty() {
            preferred = Expr::Item(Box::new(preferred), keys.into());
        }
        if !self.symbol("??") {
            return Ok(preferred);
        }
        if let Expr::Constant(Value::Int(number)) = preferred {
            let warning = Diagnostic::warning(
                operand,
                format!("this is the number {number}, so `??` does nothing"),
            );
            self.diagnostics.push(
                warning
                    .help(format!("for an argument with a default, write $($({number}) ?? ...)")),
            );
        }
        self.skip_blanks();
        let fallback =
            self.nested(if self.peek() == Some(b'-') { Self::signed } else { Self::defaulted })?;
        Ok(Expr::Default(Box::new(preferred), Box::new(fallback)))
    }

    fn operand(&mut self) -> Parsed<Expr> {
        self.skip_blanks();
        if let Some(string) = self.string()? {
            return Ok(Word::into_expr(string));
        }
        match self.rest() {
            [b'$', b'(', ..] => self.substitution(),
            [b'0'..=b'9', ..] => self.number(),
            [first, ..] if is_name_byte(*first) => self.named(),
            _ if self.eat(b"(") => self.enclosed(")"),
            _ if self.eat(b"[") => self.listed("]", Self::expression).map(Expr::List),
            _ if self.eat(b"{") => self.listed("}", Self::entry).map(Expr::Map),
            _ => Err(self.unexpected("a value")),
        }
    }

    /// Parses comma-separated items, and the closing bracket.
    fn listed<T>(&mut self, close: &str, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Box<[T]>> {
        self.nested(|parser| {
            let mut items = Vec::new();
            while !parser.symbol(close) {
                items.push(item(parser)?);
                if !parser.symbol(",") && !parser.rest().starts_with(close.as_bytes()) {
                    return Err(parser.unexpected(&format!("`,` or `{close}`")));
                }
            }
            Ok(items.into())
        })
    }

    /// Parses `key: value`. A bare name is the key itself.
    fn entry(&mut self) -> Parsed<(Expr, Expr)> {
        self.skip_blanks();
        let start = self.at;
        let name = self.dotted_name();
        let key = if !name.is_empty() && self.symbol(":") {
            Expr::Constant(name.into())
        } else {
            self.at = start;
            self.enclosed(":")?
        };
        Ok((key, self.expression()?))
    }

    /// Consumes letters, digits and `_`, with single dots between. A number starts the same way.
    pub(super) fn dotted_name(&mut self) -> String {
        let start = self.at;
        while !self.take_while(is_name_byte).is_empty()
            && matches!(self.rest(), [b'.', next, ..] if is_name_byte(*next))
        {
            self.at += 1;
        }
        String::from_utf8_lossy(&self.text[start..self.at]).into_owned()
    }

    fn number(&mut self) -> Parsed<Expr> {
        let start = self.at;
        let head = self.dotted_name();
        let hexadecimal = head.contains(['x', 'X']);
        if !hexadecimal && head.ends_with(['e', 'E']) && (self.eat(b"-") || self.eat(b"+")) {
            self.take_while(is_name_byte);
        }
        let written = &self.text[start..self.at];
        let error = |problem| {
            Diagnostic::error(self.since(start), format!("{} {problem}", quoted(written)))
        };
        match Number::parse(written) {
            Some(Number::Real(_)) if written.iter().all(u8::is_ascii_digit) => {
                Err(error("does not fit in 64 bits"))
            }
            Some(number) => Ok(Expr::Constant(number.into())),
            None => Err(error("is not a number")),
        }
    }

    /// Parses a boolean, a variable or a call.
    fn named(&mut self) -> Parsed<Expr> {
        let start = self.at;
        let name = self.dotted_name();
        let span = self.since(start);
        if let Ok(truth) = name.to_ascii_lowercase().parse::<bool>() {
            return Ok(Expr::Constant(truth.into()));
        }
        if !self.eat(b"(") {
            return self
                .vocabulary
                .symbols()
                .readable(&name)
                .map(Expr::Variable)
                .map_err(self.error_since(start));
        }
        let function = functions::named(&name).ok_or_else(|| {
            Diagnostic::error(span, format!("there is no function {}", quoted(&name)))
                .suggest(&name, functions::all().map(|function| function.name))
        })?;
        let arguments = self.listed(")", Self::expression)?;
        if !function.arity.contains(&arguments.len()) {
            let message = format!("{}() cannot take {} arguments", function.name, arguments.len());
            return Err(Diagnostic::error(self.since(start), message)
                .help(format!("write {}({})", function.name, function.parameters)));
        }
        self.reads_signal |= matches!(function.body, Body::HostFunction(HostFunction::Signal));
        Ok(Expr::Call(function, arguments))
    }
}

pub(super) fn is_operator(word: &[u8]) -> bool {
    let written = OPERATORS.iter().map(|(written, ..)| *written);
    written.chain(["**", "??"]).any(|operator| operator.as_bytes() == word)
}

fn is_text(expr: &Expr) -> bool {
    matches!(expr, Expr::Constant(Value::Text(_)))
}
