//! What the loader knows about a command: its parameters and options.

use std::borrow::Cow;
use std::fmt;

use super::{Statement, Symbols, Value};
use crate::base::fault::Result;

/// A command's id: its library's index in the top 16 bits, and its own index in the bottom 16.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Token(u32);

impl Token {
    /// The token of instructions that belong to no command.
    pub const NONE: Self = Self(u32::MAX);

    pub fn new(library: u16, command: u16) -> Self {
        Self(u32::from(library) << 16 | u32::from(command))
    }

    pub fn library(self) -> usize {
        (self.0 >> 16) as usize
    }

    pub fn command(self) -> usize {
        (self.0 & 0xffff) as usize
    }
}

/// The commands and variable names that a script can use.
pub(crate) trait Vocabulary {
    fn command(&self, name: &str) -> Option<(Token, &Signature)>;
    fn command_names(&self) -> Vec<&str>;
    fn symbols(&self) -> &Symbols;
    /// Checks the literal parameters of a statement against each other.
    fn check_literals(&self, _statement: &Statement) -> Result<()> {
        Ok(())
    }
}

/// One parameter or option of a command. Literal values are checked when the script is loaded.
#[derive(Clone, Debug)]
pub struct Param {
    pub(crate) name: Cow<'static, str>,
    pub(crate) kind: Kind,
    optional: bool,
    repeated: bool,
    own_check: Option<fn(&Value) -> Result<()>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Value,
    Time,
    Integer,
    Count,
    Pattern,
    Paths,
    Choice(&'static [&'static str]),
    Variable,
    Label,
    Expression,
    Condition,
    Command,
}

macro_rules! constructors {
    ($($(#[$doc:meta])* $visibility:vis $name:ident => $kind:ident;)*) => {$(
        $(#[$doc])*
        $visibility fn $name(name: impl Into<Cow<'static, str>>) -> Self {
            let (name, kind) = (name.into(), Kind::$kind);
            Self { name, kind, optional: false, repeated: false, own_check: None }
        }
    )*};
}

impl Param {
    constructors! {
        /// Any value.
        pub value => Value;
        /// A TIME.
        pub time => Time;
        /// An integer.
        pub integer => Integer;
        /// An integer from 0.
        pub(crate) count => Count;
        /// Text or a regular expression to wait for.
        pub pattern => Pattern;
        /// A path with wildcards. Wildcard characters from a substitution arrive escaped, as in
        /// `[*]`.
        pub paths => Paths;
        /// The name of a variable that the command assigns.
        pub variable => Variable;
        /// A subroutine: `label` or `script!label`.
        pub label => Label;
        /// The rest of the line, as an expression.
        pub(crate) expression => Expression;
        /// An expression that explains itself if it is false.
        pub(crate) condition => Condition;
        /// The rest of the line, as another command.
        pub(crate) command => Command;
    }

    /// One of `words`, in upper or lower case.
    pub fn choice(name: impl Into<Cow<'static, str>>, words: &'static [&'static str]) -> Self {
        Self { kind: Kind::Choice(words), ..Self::value(name) }
    }

    /// Makes the parameter optional. Those after it must be optional too.
    #[must_use]
    pub fn optional(self) -> Self {
        Self { optional: true, ..self }
    }

    /// Lets the last parameter be given any number of times.
    #[must_use]
    pub fn repeated(self) -> Self {
        Self { repeated: true, ..self }
    }

    /// Makes the loader check a literal with the same function that the command uses to read it.
    pub(crate) fn checked_by(self, check: fn(&Value) -> Result<()>) -> Self {
        Self { own_check: Some(check), ..self }
    }

    /// Checks a choice at run time. Commands check every other kind themselves as they read the
    /// value.
    pub(crate) fn check_choice(&self, value: &Value) -> Result<()> {
        if matches!(self.kind, Kind::Choice(_)) { self.check(value) } else { Ok(()) }
    }

    pub(crate) fn check(&self, value: &Value) -> Result<()> {
        self.own_check.map_or(Ok(()), |check| check(value))?;
        match self.kind {
            Kind::Time => value.to_time().map(drop),
            Kind::Integer => value.to_int().map(drop),
            Kind::Count => value.to_count().map(drop),
            Kind::Choice(words) => {
                let given = value.to_bytes();
                match words.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(&given)) {
                    true => Ok(()),
                    false => Err(value.is_not(&format!("one of {}", words.join(", ")))),
                }
            }
            _ => Ok(()),
        }
    }
}

impl fmt::Display for Param {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self.kind {
            Kind::Choice(words) => words.join("|").into(),
            _ => self.name.clone(),
        };
        let more = if self.repeated || self.kind == Kind::Command { "..." } else { "" };
        if self.optional { write!(f, "[{name}]{more}") } else { write!(f, "{name}{more}") }
    }
}

/// The commands that the compiler knows, most of which it turns into interpreter instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    Let,
    Set,
    SetGlobal,
    Append,
    Local,
    /// The commands after which a script does not go on.
    Fail,
    Exit,
    /// Always taken, or taken only when `OK` has this value.
    Jump(Option<bool>),
    SubJump,
    Return,
    Try,
    Capture,
    Defer,
    Tell,
    If,
    ElseIf,
    Else,
    While,
    ForEach,
    Block,
    Retry,
    End,
    Break,
    Continue,
}

impl Flow {
    /// Whether the command is valid only on its own line of a script.
    pub fn is_structural(self) -> bool {
        use Flow::*;
        matches!(
            self,
            If | ElseIf | Else | While | ForEach | Block | Retry | End | Break | Continue
        )
    }
}

/// A command's name, parameters and options.
#[derive(Clone, Debug, Default)]
pub(crate) struct Signature {
    pub name: String,
    pub params: Vec<Param>,
    /// The two parameters may be given any number of times.
    pub pairs: bool,
    pub options: Vec<Param>,
    /// Keys that are not in `options` are accepted, for the command to check.
    pub any_option: bool,
    pub writes_line: bool,
    pub flow: Option<Flow>,
}

impl Signature {
    /// Returns the parameter at `index`, or `None` if that would be an extra one.
    pub fn param(&self, index: usize) -> Option<&Param> {
        match self.pairs {
            true => self.params.get(index % 2),
            false => self.params.get(index).or(self.params.last().filter(|last| last.repeated)),
        }
    }

    pub fn takes_options(&self) -> bool {
        self.any_option || !self.options.is_empty()
    }

    pub fn option(&self, key: &str) -> Option<&Param> {
        self.options.iter().find(|option| option.name.eq_ignore_ascii_case(key))
    }

    /// Returns the error message, if `count` parameters are too few.
    pub fn too_few(&self, count: usize) -> Option<String> {
        let missing = match self.pairs && count > 0 {
            true => self.params.get(1).filter(|_| count % 2 == 1),
            false => self.params.get(count).filter(|param| !param.optional),
        };
        missing.map(|param| format!("{} lacks its `{}` parameter", self.name, param.name))
    }
}

/// The usage line, as in `Expect TIME PATTERN...`.
impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        self.params.iter().try_for_each(|param| write!(f, " {param}"))?;
        if let (true, [first, second]) = (self.pairs, &self.params[..]) {
            write!(f, " [{first} {second}]...")?;
        }
        self.options.iter().try_for_each(|option| write!(f, " [{}=]", option.name))?;
        if self.any_option { f.write_str(" [key=value]...") } else { Ok(()) }
    }
}
