//! The language: compiles source text to a program, and defines values, expressions and
//! diagnostics.

mod compile;
mod diagnostic;
mod emit;
mod expr;
mod extent;
pub(crate) mod functions;
mod labels;
mod list;
mod loop_variables;
mod map;
pub(crate) mod operators;
mod parse;
mod program;
mod signature;
mod source;
mod statement;
mod symbols;
mod template;
mod text;
mod update;
mod value;
mod verbatim;

pub(crate) use compile::{compile, compile_line, compile_template};
pub(crate) use diagnostic::{Diagnostic, Report};
pub(crate) use emit::Explanation;
pub(crate) use expr::{Expr, Operator};
pub(crate) use labels::{Place, Target};
pub use list::List;
pub(crate) use list::ListBuilder;
pub use map::Map;
pub(crate) use program::{Address, Bank, Instruction, Op, Operand, Program, Register, Snippet};
pub use signature::Param;
pub(crate) use signature::{Flow, Signature, Token, Vocabulary};
pub(crate) use source::{Source, Span, decode_utf16};
pub(crate) use statement::{Argument, Statement};
pub use symbols::Variable;
pub(crate) use symbols::{Builtin, Symbols};
pub use text::Text;
pub(crate) use update::{Assignee, Assignment, NewValue, Update};
pub use value::Value;
pub(crate) use value::check_size;
pub(crate) use verbatim::{RawArgument, bind};
