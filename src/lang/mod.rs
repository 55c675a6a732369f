//! The language: compiles source text to a program, and defines values, expressions and
//! diagnostics.

mod collections;
mod compile;
mod diagnostic;
mod eval;
mod expr;
pub(crate) mod functions;
mod integers;
mod labels;
mod operators;
mod parse;
mod program;
mod signature;
mod source;
mod symbols;
mod value;
mod verbatim;

pub use collections::{List, Map};
pub(crate) use compile::{compile, compile_line, compile_template};
pub(crate) use diagnostic::{Diagnostic, Report};
pub(crate) use eval::{EvalContext, Sequence, VariableSource};
pub(crate) use expr::Expr;
pub(crate) use labels::{Place, Target};

pub(crate) use operators::{join_onto, set_item};
pub(crate) use program::{Address, Argument, Instruction, Op, Program, Statement};
pub use signature::Param;
pub(crate) use signature::{Flow, Signature, Token, Vocabulary};
pub(crate) use source::{Source, Span};
pub use symbols::Variable;
pub(crate) use symbols::{Builtin, Symbols};
pub(crate) use value::check_size;
pub use value::{Text, Value};
pub(crate) use verbatim::{RawArgument, bind};
