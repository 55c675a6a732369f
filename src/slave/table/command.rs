//! An entry in the command table, and the trait for libraries that supply commands.

use futures_util::future::BoxFuture;

use crate::base::fault::Result;
use crate::lang::{Flow, Param, Signature};
use crate::slave::{Args, Wpi};

/// A named set of commands. The built-in commands are registered through this trait too.
pub trait Library: Send + Sync {
    /// The heading under which `wpl doc` lists the commands.
    fn name(&self) -> &str;

    /// Returns the commands. It is called once, when the runtime is built.
    fn commands(&self) -> Vec<Command>;
}

type Plain = Box<dyn Fn(&mut Wpi, Args) -> Result<()> + Send + Sync>;
type Boxed = Box<dyn for<'a> Fn(&'a mut Wpi, Args) -> BoxFuture<'a, Result<()>> + Send + Sync>;

pub(in crate::slave) enum Action {
    Immediate(Plain),
    /// Never waits, but must not run in the middle of another command.
    Sequential(Plain),
    Waiting(Boxed),
    /// Has no function: the compiler turns it into instructions.
    Compiled,
}

/// A command: its name, its parameters, its help text and its function.
pub struct Command {
    pub(crate) signature: Signature,
    pub(crate) help: String,
    pub(in crate::slave) action: Action,
    waiting_variant: Option<WaitingVariant>,
}

/// A waiting function that replaces a command's usual one when `applies` accepts the arguments.
struct WaitingVariant {
    applies: fn(&Args) -> bool,
    action: Action,
}

/// Any `async fn(&mut Wpi, Args) -> Result<()>`.
pub trait WaitingFn<'a>: Fn(&'a mut Wpi, Args) -> Self::Future + Send + Sync + 'static {
    /// The future that the function returns.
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
        Self { signature, help: String::new(), action, waiting_variant: None }
    }

    /// Creates a command that never waits and uses neither the line nor the control flow.
    ///
    /// When such a command is sent to a slave, it runs immediately, even in the middle of a wait or
    /// a transfer.
    pub fn immediate(
        name: impl Into<String>,
        run: impl Fn(&mut Wpi, Args) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self::new(name, Action::Immediate(Box::new(run)))
    }

    /// Creates a command that never waits, but changes the scope or the control flow.
    pub(crate) fn in_turn(name: &str, run: fn(&mut Wpi, Args) -> Result<()>) -> Self {
        Self::new(name, Action::Sequential(Box::new(run)))
    }

    /// Creates a command from an `async fn(&mut Wpi, Args) -> Result<()>`.
    pub fn waiting(name: impl Into<String>, run: impl for<'a> WaitingFn<'a>) -> Self {
        Self::waiting_closure(name, move |wpi, args| Box::pin(run(wpi, args)))
    }

    /// Like [`Self::waiting`], for a closure that has state: `move |wpi, args| Box::pin(...)`.
    pub fn waiting_closure(
        name: impl Into<String>,
        run: impl for<'a> Fn(&'a mut Wpi, Args) -> BoxFuture<'a, Result<()>> + Send + Sync + 'static,
    ) -> Self {
        Self::new(name, Action::Waiting(Box::new(run)))
    }

    /// Makes scripts run the waiting function `run` instead, whenever `applies` accepts the
    /// arguments.
    pub(crate) fn waiting_when(
        self,
        applies: fn(&Args) -> bool,
        run: impl for<'a> WaitingFn<'a>,
    ) -> Self {
        let action = Action::Waiting(Box::new(move |wpi, args| Box::pin(run(wpi, args))));
        Self { waiting_variant: Some(WaitingVariant { applies, action }), ..self }
    }

    pub(in crate::slave) fn action_for(&self, args: &Args) -> &Action {
        let waiting_variant =
            self.waiting_variant.as_ref().filter(|waiting_variant| (waiting_variant.applies)(args));
        waiting_variant.map_or(&self.action, |waiting_variant| &waiting_variant.action)
    }

    /// Creates a control structure, such as `If` or `While`.
    pub(crate) fn structure(name: &str, flow: Flow) -> Self {
        Self::new(name, Action::Compiled).flow(flow)
    }

    /// Tells the compiler which control-flow command this is.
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

    /// Accepts any option key. The command must check the keys itself.
    pub(crate) fn any_option(mut self) -> Self {
        self.signature.any_option = true;
        self
    }

    /// Declares that the command sends its parameters to the line, which makes an extra parameter a
    /// load error.
    #[must_use]
    pub fn writes_line(mut self) -> Self {
        self.signature.writes_line = true;
        self
    }

    /// Sets the Markdown text that `wpl doc` shows for the command.
    #[must_use]
    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = help.into();
        self
    }

    pub(crate) fn is_immediate(&self) -> bool {
        matches!(self.action, Action::Immediate(_))
    }
}
