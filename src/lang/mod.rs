//! The language: source text to a program, with its values, expressions and diagnostics.

mod collections;
mod diagnostic;
pub(crate) mod functions;
mod number;
mod source;
mod value;

pub use collections::{List, Map};
pub(crate) use diagnostic::{Diagnostic, Report, Severity};
pub(crate) use number::Number;
pub(crate) use source::{Source, Span};
pub(crate) use value::check_size;
pub use value::{Text, Value};
