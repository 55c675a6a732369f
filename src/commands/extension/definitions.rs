//! Turns an extension's description of a command into a table entry, and a script's arguments into
//! the request that runs it.

use serde_json::{Value as Json, json};

use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::control::Data;
use crate::control::programs::{CommandDescription, ParamDescription, ParamKind, Run};
use crate::lang::{Param, Value, Vocabulary};
use crate::slave::{Args, Command, Wpi};

/// A command description that has been validated.
pub(super) struct ExtensionCommand(CommandDescription);

impl ExtensionCommand {
    pub fn checked(command: CommandDescription) -> Result<Self> {
        match mistake_in(&command) {
            Some(mistake) => {
                Err(Fault::Script.because(format!("command {}: {mistake}", quoted(&command.name))))
            }
            None => Ok(Self(command)),
        }
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Adds the described parameters, options and help text to `command`.
    pub fn describe(&self, command: Command) -> Command {
        let words = self.0.help.split_whitespace().map(|word| Escaped(word.as_bytes()).to_string());
        let command = command
            .params(self.0.parameters.iter().map(param))
            .options(self.0.options.iter().map(param))
            .help(words.collect::<Vec<_>>().join(" "));
        if self.0.writes_line { command.writes_line() } else { command }
    }

    pub fn request(&self, wpi: &Wpi, args: &Args) -> Result<Run> {
        let CommandDescription { name, parameters, options, .. } = &self.0;
        let repeated = parameters.last().filter(|last| last.repeated).into_iter().cycle();
        let parameters = parameters.iter().chain(repeated).take(args.count()).enumerate();
        let parameters = parameters.map(|(index, param)| match param.kind {
            ParamKind::Variable => {
                Ok(json!(wpi.runtime().table().symbols().name(args.variable(index)?).as_str()))
            }
            ParamKind::Label => Ok(json!(args.label(index)?.to_string())),
            _ => encode(param, args.value(index)),
        });
        let options = options.iter().filter_map(|option| {
            let value = encode(option, args.option(&option.name)?);
            Some(value.map(|value| (option.name.clone(), value)))
        });
        Ok(Run {
            command: name.clone(),
            slave: wpi.publicport().name().to_owned(),
            parameters: parameters.collect::<Result<_>>()?,
            options: options.collect::<Result<_>>()?,
        })
    }
}

fn mistake_in(command: &CommandDescription) -> Option<&'static str> {
    let CommandDescription { name, parameters, options, .. } = command;
    let is_word = |word: &str| Name::checked(word).is_ok() && !word.contains('-');
    let all = || parameters.iter().chain(options);
    let has_bad_choices = |param: &ParamDescription| {
        param.choices.as_ref().is_some_and(|choices| {
            let is_printable = |choice: &String| !choice.contains(char::is_control);
            param.kind != ParamKind::Value
                || choices.is_empty()
                || !choices.iter().all(is_printable)
        })
    };
    let mistakes = [
        (
            !is_word(name) || !all().all(|param| is_word(&param.name)),
            "names may hold only letters, digits and `_`",
        ),
        (
            !parameters.is_sorted_by_key(|param| param.optional),
            "a parameter after an optional one must be optional too",
        ),
        (
            parameters.iter().rev().skip(1).chain(options).any(|param| param.repeated),
            "only the last parameter can be repeated",
        ),
        (
            options.iter().any(|one| matches!(one.kind, ParamKind::Variable | ParamKind::Label)),
            "an option cannot be a variable or a label",
        ),
        (
            all().any(has_bad_choices),
            "`choices` must list one or more words, and cannot be combined with a `kind`",
        ),
    ];
    mistakes.into_iter().find_map(|(is_made, mistake)| is_made.then_some(mistake))
}

fn param(description: &ParamDescription) -> Param {
    let name = description.name.clone();
    let param = match (&description.choices, description.kind) {
        (Some(choices), _) => {
            // A process builds its table only once, so the leak is bounded.
            let words: Vec<&str> = choices.iter().map(|word| &*word.clone().leak()).collect();
            Param::choice(name, words.leak())
        }
        (None, ParamKind::Value) => Param::value(name),
        (None, ParamKind::Integer) => Param::integer(name),
        (None, ParamKind::Time) => Param::time(name),
        (None, ParamKind::Variable) => Param::variable(name),
        (None, ParamKind::Label) => Param::label(name),
    };
    let param = if description.optional { param.optional() } else { param };
    if description.repeated { param.repeated() } else { param }
}

/// Encodes an argument. Numbers, times and choices are normalised, so that no extension has to
/// parse them.
fn encode(param: &ParamDescription, value: &Value) -> Result<Json> {
    let is_given = |choice: &&String| choice.as_bytes().eq_ignore_ascii_case(&value.to_bytes());
    Ok(match (&param.choices, param.kind) {
        (Some(choices), _) => json!(choices.iter().find(is_given)),
        (None, ParamKind::Integer) => json!(value.to_int()?),
        (None, ParamKind::Time) => match value.to_time()?.duration() {
            Some(duration) => json!(duration.as_secs_f64()),
            None => json!("forever"),
        },
        (None, _) => json!(Data(value.clone())),
    })
}
