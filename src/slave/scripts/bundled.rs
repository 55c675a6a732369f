//! The scripts that are built into the binary.

macro_rules! scripts {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../../scripts/", $name, ".wpl")))),*]
    };
}

const SCRIPTS: &[(&str, &str)] = scripts![
    "bbs", "bbsdoors", "callerid", "console", "dropfile", "gateway", "mailer", "poll", "scpi",
    "shell", "sms", "uboot", "xmodem"
];

/// Returns the source of the bundled script `name`.
pub(crate) fn bundled(name: &str) -> Option<&'static str> {
    SCRIPTS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, text)| *text)
}
