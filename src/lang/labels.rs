//! Labels, and the jumps and calls that name them.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::symbols::is_name_byte;
use super::{Address, Diagnostic, Span};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::limits::LOAD_ERRORS;
use crate::base::name::Name;

/// The destination of a label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place {
    pub address: Address,
    /// The depth of the context stack at the label, as [`super::Op`] counts it.
    pub depth: usize,
    /// The index of the innermost block that contains the label.
    pub block: Option<usize>,
}

/// `label`, `script!label` or `script!`.
#[derive(Debug, Default)]
pub(crate) struct Target {
    pub script: Option<Name>,
    pub label: Option<Name>,
    pub span: Span,
    /// Set at load for a label in the same script.
    pub place: OnceLock<Place>,
    /// Set at load for a target in another script: its index in the program's links.
    pub link: OnceLock<usize>,
}

impl Target {
    pub fn parse(text: &str) -> Result<Self> {
        let (script, label) = match text.split_once('!') {
            Some((script, label)) => (Some(Name::checked(script)?), label),
            None => (None, text),
        };
        if !label.bytes().all(is_name_byte) || text.is_empty() {
            return Err(Fault::Script.because(format!(
                "{} is not a target: write label, script!label or script!",
                quoted(text)
            )));
        }
        Ok(Self { script, label: (!label.is_empty()).then(|| Name::new(label)), ..Self::default() })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.script.iter().try_for_each(|script| write!(f, "{script}!"))?;
        self.label.iter().try_for_each(|label| label.fmt(f))
    }
}

/// How a target is reached, which decides where its label may be.
#[derive(Clone, Copy, Debug)]
pub(super) enum Reach {
    /// By a jump from this address. The label's block must contain the jump.
    JumpFrom(Address),
    /// By a call. The label must be outside every block.
    Call,
    /// By a call in another slave, whose own script may have the label.
    Tell,
}

/// Collects a script's labels and their uses, and resolves them at the end.
#[derive(Default)]
pub(super) struct Labels {
    places: HashMap<Name, Place>,
    dropped: HashMap<Name, Name>,
    /// A label whose command has not been seen yet.
    pending: Option<(Name, Span)>,
    uses: Vec<(Arc<Target>, Reach)>,
}

impl Labels {
    pub fn define(&mut self, name: Name, span: Span) -> Option<Diagnostic> {
        if self.places.contains_key(&name) {
            let message = format!("the label {} is defined twice", quoted(name.as_str()));
            return Some(Diagnostic::error(span, message));
        }
        let (earlier, earlier_span) = self.pending.replace((name.clone(), span))?;
        let message = format!(
            "the label {} is dropped, since {} follows it with no command between",
            quoted(earlier.as_str()),
            quoted(name.as_str())
        );
        self.dropped.insert(earlier, name);
        Some(Diagnostic::warning(earlier_span, message))
    }

    /// Attaches the pending label, if there is one, to the command that starts here.
    pub fn attach(&mut self, place: Place) {
        self.places.extend(self.pending.take().map(|(name, _)| (name, place)));
    }

    pub fn mention(&mut self, target: &Arc<Target>, reach: Reach) {
        self.uses.push((target.clone(), reach));
    }

    /// Resolves every use. `blocks` has the range of addresses of each block.
    pub fn resolve(self, blocks: &[Range<Address>]) -> Resolved {
        let mut links = Vec::new();
        let mut errors = Vec::new();
        for (target, reach) in &self.uses {
            match (&target.script, &target.label) {
                (None, Some(label)) if errors.len() <= LOAD_ERRORS => {
                    errors.extend(self.resolve_local(target, label, *reach, blocks).err());
                }
                (None, _) => {}
                (Some(_), _) => {
                    target.link.get_or_init(|| links.len());
                    links.push(target.clone());
                }
            }
        }
        Resolved { places: self.places, dropped: self.dropped, links, errors }
    }

    fn resolve_local(
        &self,
        target: &Target,
        label: &Name,
        reach: Reach,
        blocks: &[Range<Address>],
    ) -> Result<(), Diagnostic> {
        let shown = quoted(label.as_str());
        let error = |message: String| Diagnostic::error(target.span, message);
        let Some(place) = self.places.get(label) else {
            return match (self.dropped.get(label), reach) {
                (Some(kept), _) => Err(error(format!(
                    "the label {shown} was dropped: of two labels with no command between them, \
                     only the second is kept"
                ))
                .help(format!("use {}", quoted(kept.as_str())))),
                (None, Reach::Tell) => Ok(()),
                (None, _) => Err(error(format!("there is no label {shown}"))
                    .suggest(label.as_str(), self.places.keys())),
            };
        };
        let reachable = match (place.block, reach) {
            (None, _) => true,
            (Some(block), Reach::JumpFrom(address)) => blocks[block].contains(&address),
            (Some(_), Reach::Call | Reach::Tell) => false,
        };
        if !reachable {
            return Err(error(format!(
                "a jump into a block is not allowed, and {shown} is inside one"
            )));
        }
        target.place.get_or_init(|| *place);
        Ok(())
    }
}

pub(super) struct Resolved {
    pub places: HashMap<Name, Place>,
    pub dropped: HashMap<Name, Name>,
    pub links: Vec<Arc<Target>>,
    pub errors: Vec<Diagnostic>,
}
