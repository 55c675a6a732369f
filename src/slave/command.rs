//! A row of the command table, and the libraries that supply rows.

use futures_util::future::BoxFuture;

use super::{Args, Wpi};
use crate::base::fault::Result;
use crate::lang::{Flow, Param, Signature};

/// A named set of commands. The built-in ones register through this trait too.
pub trait Library: Send + Sync {
    /// The heading under which `wpl doc` lists the commands.
    fn name(&self) -> &str;

    /// The commands. It is asked once, when the runtime is built.
    fn commands(&self) -> Vec<Command>;
}

type Plain = Box<dyn Fn(&mut Wpi, Args) -> Result<()> + Send + Sync>;
type Boxed = Box<dyn for<'a> Fn(&'a mut Wpi, Args) -> BoxFuture<'a, Result<()>> + Send + Sync>;

pub(super) enum Action {
    Immediate(Plain),
    /// Never waits, but must not cut into another command.
    InTurn(Plain),
    Waiting(Boxed),
    /// Exists only as the instructions that the compiler makes of it.
    Compiled,
}

/// A command: its name, what it takes, its help and its function.
pub struct Command {
    pub(crate) signature: Signature,
    pub(crate) help: String,
    pub(super) action: Action,
    exception: Option<Exception>,
}

/// What a command that otherwise never waits does with certain parameters.
struct Exception {
    applies: fn(&Args) -> bool,
    action: Action,
}

/// Any `async fn(&mut Wpi, Args) -> Result<()>`.
pub trait WaitingFn<'a>: Fn(&'a mut Wpi, Args) -> Self::Future + Send + Sync + 'static {
    /// What the function returns.
    type Future: Future<Output = Result<()>> + Send + 'a;
}

impl<'a, Function, Work> WaitingFn<'a> for Function
where
    Function: Fn(&'a mut Wpi, Args) -> Work + Send + Sync + 'static,
    Work: Future<Output = Result<()>> + Send + 'a,
{
    type Future = Work;
}

impl Command {
    fn new(name: impl Into<String>, action: Action) -> Self {
        let signature = Signature { name: name.into(), ..Signature::default() };
        Self { signature, help: String::new(), action, exception: None }
    }

    /// A command that never waits and touches neither line nor flow. When it is told to a slave it
    /// runs at once, even in the middle of a wait or a transfer.
    pub fn immediate(
        name: impl Into<String>,
        run: impl Fn(&mut Wpi, Args) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self::new(name, Action::Immediate(Box::new(run)))
    }

    /// A command that never waits, but changes the scope or the flow.
    pub(crate) fn in_turn(name: &str, run: fn(&mut Wpi, Args) -> Result<()>) -> Self {
        Self::new(name, Action::InTurn(Box::new(run)))
    }

    /// A command whose function is an `async fn(&mut Wpi, Args) -> Result<()>`.
    pub fn waiting(name: impl Into<String>, run: impl for<'a> WaitingFn<'a>) -> Self {
        Self::waiting_closure(name, move |wpi, args| Box::pin(run(wpi, args)))
    }

    /// Like [`Self::waiting`], for a closure with state: `move |wpi, args| Box::pin(...)`.
    pub fn waiting_closure(
        name: impl Into<String>,
        run: impl for<'a> Fn(&'a mut Wpi, Args) -> BoxFuture<'a, Result<()>> + Send + Sync + 'static,
    ) -> Self {
        Self::new(name, Action::Waiting(Box::new(run)))
    }

    /// Has a script run this waiting function instead, whenever `applies` to its parameters.
    pub(crate) fn except(
        self,
        applies: fn(&Args) -> bool,
        run: impl for<'a> WaitingFn<'a>,
    ) -> Self {
        let action = Action::Waiting(Box::new(move |wpi, args| Box::pin(run(wpi, args))));
        Self { exception: Some(Exception { applies, action }), ..self }
    }

    pub(super) fn action_for(&self, args: &Args) -> &Action {
        let exception = self.exception.as_ref().filter(|exception| (exception.applies)(args));
        exception.map_or(&self.action, |exception| &exception.action)
    }

    /// `If`, `While` and the others that shape a script.
    pub(crate) fn structure(name: &str, flow: Flow) -> Self {
        Self::new(name, Action::Compiled).flow(flow)
    }

    /// Tells the compiler which of its own commands this is.
    pub(crate) fn flow(mut self, flow: Flow) -> Self {
        self.signature.flow = Some(flow);
        self
    }

    /// Sets the parameters.
    #[must_use]
    pub fn params(mut self, params: impl IntoIterator<Item = Param>) -> Self {
        self.signature.params = params.into_iter().collect();
        self
    }

    /// Makes the command take any number of these pairs.
    #[must_use]
    pub fn pairs(mut self, first: Param, second: Param) -> Self {
        self.signature.pairs = true;
        self.params([first, second])
    }

    /// Sets the `key=value` options.
    #[must_use]
    pub fn options(mut self, options: impl IntoIterator<Item = Param>) -> Self {
        self.signature.options = options.into_iter().collect();
        self
    }

    /// Lets every key through, for the command itself to check.
    pub(crate) fn any_option(mut self) -> Self {
        self.signature.any_option = true;
        self
    }

    /// Says that the command sends its parameters, so that an extra one is a load error.
    #[must_use]
    pub fn writes_line(mut self) -> Self {
        self.signature.writes_line = true;
        self
    }

    /// Sets what `wpl doc` says of the command, in Markdown.
    #[must_use]
    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = help.into();
        self
    }

    pub(crate) fn is_immediate(&self) -> bool {
        matches!(self.action, Action::Immediate(_))
    }
}
