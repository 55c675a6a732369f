//! Recognises a device's request for a password, so that the answer can be kept out of the record.

use super::Filter;

/// What prompts call a password, in lower case.
const WORDS: [&str; 19] = [
    "password",
    "passwd",
    "passphrase",
    "pass phrase",
    "passcode",
    "secret",
    "token",
    "verification code",
    "pin",
    "pwd",
    "pass",
    "passwort",
    "kennwort",
    "mot de passe",
    "contraseña",
    "senha",
    "пароль",
    "密码",
    "パスワード",
];
/// Words of up to this length count only by themselves, and not within `ping` or `bypass`.
const SHORT_WORD: usize = 4;
/// How much of the line that is being typed is remembered.
const LINE_BYTES: usize = 512;

/// What a person has typed so far, as far as that decides whether they are being asked for a
/// password.
#[derive(Default)]
pub(super) struct PromptDetector {
    line: Vec<u8>,
    /// How much input had arrived at the last keys.
    arrived_count: Option<u64>,
}

impl PromptDetector {
    /// Whether `keys` start the answer to a password prompt at the end of the `recent` input.
    pub fn starts_password(&mut self, keys: &[u8], recent: &[u8], arrived_count: u64) -> bool {
        let is_new = self.arrived_count.replace(arrived_count) != Some(arrived_count);
        // The echo of `grep password: notes` is no prompt.
        let is_asked = is_new && is_password_prompt(recent) && !mentions_password(&self.line);
        if let Some(end) = memchr::memrchr2(b'\r', b'\n', keys) {
            self.line.clear();
            self.line.extend(keys[end + 1..].iter().take(LINE_BYTES));
        } else if !is_asked {
            self.line.extend(keys.iter().take(LINE_BYTES - self.line.len()));
        }
        is_asked
    }
}

fn is_password_prompt(output: &[u8]) -> bool {
    let shown = Filter::ALL.shown_ranges(output).map(|range| &output[range]);
    let text = shown.collect::<Vec<_>>().concat();
    let mut lines = text.trim_ascii_end().rsplit(|byte| matches!(byte, b'\r' | b'\n'));
    let line = lines.next().unwrap_or_default();
    let is_line_open = !text.ends_with(b"\n");
    let ends_with = |marks: &[&str]| marks.iter().any(|mark| line.ends_with(mark.as_bytes()));
    let ends_with_word =
        || mentions_password(line.rsplit(|byte| *byte == b' ').next().unwrap_or_default());
    match ends_with(&[":", "：", "?"]) {
        true => mentions_password(line),
        // A shell's prompt may well name a folder called `secrets`.
        false => {
            is_line_open
                && !ends_with(&["$", "#", "%"])
                && !line.contains(&b'/')
                && ends_with_word()
        }
    }
}

fn mentions_password(line: &[u8]) -> bool {
    let line = String::from_utf8_lossy(line).to_lowercase();
    WORDS.iter().any(|word| match word.len() <= SHORT_WORD {
        true => line.split(|character: char| !character.is_alphabetic()).any(|own| own == *word),
        false => line.contains(word),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_prompts_of_real_programs_are_recognised() {
        for prompt in [
            "login: root\r\nPassword: ",
            "[sudo] password for pi: ",
            "root@10.0.0.1's password:",
            "Enter passphrase for key '/root/.ssh/id_ed25519': ",
            "\x1b[1mPASSWORD:\x1b[0m ",
            "Password: [   12.345678] eth0: link up\r\n",
            "Enter password:\r\n",
            "Enter PIN: ",
            "password> ",
            "Enter the password ",
            "Пароль: ",
        ] {
            assert!(is_password_prompt(prompt.as_bytes()), "{prompt:?}");
        }
        for other in
            ["login: ", "Password: \r\n$ ", "pi:~/secrets$ ", "host to ping: ", "bad password\r\n"]
        {
            assert!(!is_password_prompt(other.as_bytes()), "{other:?}");
        }
    }

    #[test]
    fn the_echo_of_a_command_is_not_a_prompt() {
        let mut detector = PromptDetector::default();
        assert!(!detector.starts_password(b"grep password:", b"$ ", 2));
        assert!(!detector.starts_password(b" notes\r", b"$ grep password:", 16));
        assert!(detector.starts_password(b"\r", b"Password: ", 30));
        assert!(!detector.starts_password(b"ls", b"Password: ", 30));
    }
}
