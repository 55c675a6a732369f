//! Tests of what happens when two libraries use one command name.

use super::*;

/// A library with this name, whose commands do nothing.
struct Named(&'static str, &'static [&'static str]);

impl Library for Named {
    fn name(&self) -> &str {
        self.0
    }

    fn commands(&self) -> Vec<Command> {
        self.1.iter().map(|name| Command::immediate(*name, |_, _| Ok(()))).collect()
    }
}

/// A table in which `Dial` is from the first release, and `Power` was added later.
fn later_release() -> Table {
    Table::of_built_ins([&Named("built in", &["Dial", "Power"]) as &dyn Library]).unwrap()
}

#[test]
fn a_later_built_in_yields_its_name_to_a_library() {
    let mut table = later_release();
    table.add(&Named("relays", &["POWER"])).unwrap();
    let listed: Vec<_> =
        table.commands().map(|(library, command)| (library, &*command.signature.name)).collect();
    assert_eq!(listed, [("built in", "Dial"), ("relays", "POWER")]);

    let (theirs, ours) = (table.token("power").unwrap(), table.built_in("power").unwrap());
    assert_ne!(theirs, ours);
    assert_eq!(table.command("Power").unwrap().0, theirs);
    assert_eq!(BuiltInsFirst(&table).command("Power").unwrap().0, ours);
}

#[test]
fn a_reserved_name_and_another_librarys_name_are_refused() {
    let mut table = later_release();
    table.add(&Named("relays", &["Power"])).unwrap();
    let mut refusal = |names| table.add(&Named("mine", names)).unwrap_err().to_string();
    assert_eq!(refusal(&["dial"]), r#"the command dial is already in the library "built in""#);
    assert_eq!(refusal(&["Power"]), r#"the command Power is already in the library "relays""#);
}

#[test]
fn two_built_in_commands_cannot_share_a_name() {
    let libraries: [&dyn Library; 2] = [&Named("one", &["Power"]), &Named("two", &["Power"])];
    let failure = Table::of_built_ins(libraries).err().unwrap();
    assert_eq!(failure.message(), r#"the command Power is already in the library "one""#);
}
