//! The language: compiles source text to a program, and defines values, expressions and
//! diagnostics.

mod assertion;
mod compile;
mod diagnostic;
mod eval;
mod expr;
mod extent;
pub(crate) mod functions;
mod integers;
mod labels;
mod list;
mod loop_variables;
mod map;
mod operators;
mod parse;
mod program;
mod signature;
mod source;
mod symbols;
mod update;
mod value;
mod verbatim;

pub(crate) use compile::{compile, compile_line, compile_template};
pub(crate) use diagnostic::{Diagnostic, Report};
pub(crate) use eval::{EvalContext, Sequence, VariableSource};
pub(crate) use expr::Expr;
pub(crate) use labels::{Place, Target};
pub use list::List;
pub use map::Map;
pub(crate) use update::Update;

pub(crate) use program::{Address, Argument, Assignee, Instruction, Op, Program, Statement};
pub use signature::Param;
pub(crate) use signature::{Flow, Signature, Token, Vocabulary};
pub(crate) use source::{Source, Span, decode_utf16};
pub use symbols::Variable;
pub(crate) use symbols::{Builtin, Symbols};
pub(crate) use value::check_size;
pub use value::{Text, Value};
pub(crate) use verbatim::{RawArgument, bind};
