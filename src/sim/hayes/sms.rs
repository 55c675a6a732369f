//! Enough of a GSM modem (3GPP TS 27.005) to send and show messages in text mode.

use super::command::digits;
use super::execute::Step;
use super::modem::Modem;
use super::profile::Outcome;
use crate::base::escape::Escaped;

const MAX_BYTES: usize = 160;
const SEND: u8 = 0x1a;
const CANCEL: u8 = 0x1b;
const PROMPT: &str = "\r\n> ";

pub(super) struct Sms {
    pub from: String,
    pub to: String,
    pub text: Vec<u8>,
}

impl Modem {
    /// Runs a GSM command. `None` means `ERROR`.
    pub(super) fn gsm(&mut self, name: &str, argument: &str) -> Option<Step> {
        match (name, argument) {
            ("CPIN", "?") => self.inform("+CPIN: READY"),
            ("CREG", "?") => self.inform("+CREG: 0,1"),
            ("CSQ", "") => self.inform("+CSQ: 31,0"),
            ("CMGF", "?") => {
                self.inform(&format!("+CMGF: {}", u8::from(self.profile.sms_text_mode)))
            }
            ("CMGF", "=0" | "=1") => self.profile.sms_text_mode = argument == "=1",
            ("CMEE" | "CNMI" | "CSCS", _) if argument.starts_with('=') => {}
            ("CMGS", _) if self.profile.sms_text_mode => {
                let (number, _) = argument.strip_prefix("=\"")?.split_once('"')?;
                let (from, to) = (self.number.clone(), digits(number));
                self.draft = Some(Sms { from, to, text: Vec::new() });
                self.print(PROMPT);
                return Some(Step::Leave);
            }
            _ => return None,
        }
        Some(Step::Next)
    }

    /// Takes one byte of a message's text.
    pub(super) fn compose(&mut self, byte: u8) {
        let Some(mut sms) = self.draft.take() else { return };
        match byte {
            CANCEL => self.report(Outcome::Ok),
            SEND if sms.text.len() > MAX_BYTES => self.inform("+CMS ERROR: 305"),
            SEND => {
                tracing::info!("SMS from {} to {}: {}", sms.from, sms.to, Escaped(&sms.text));
                self.exchange.post(sms);
                self.messages_sent = self.messages_sent.wrapping_add(1);
                self.inform(&format!("+CMGS: {}", self.messages_sent));
                self.report(Outcome::Ok);
            }
            _ => {
                if byte == b'\r' {
                    self.print(PROMPT);
                }
                if sms.text.len() <= MAX_BYTES {
                    sms.text.push(byte);
                }
                self.draft = Some(sms);
            }
        }
    }

    /// Shows an incoming message, unless it would be mixed into a call's data.
    pub(super) fn show_sms(&mut self, sms: &Sms) {
        if !self.hook.has_carrier() {
            let stamp = jiff::Timestamp::now().strftime("%y/%m/%d,%H:%M:%S+00");
            self.inform(&format!("+CMT: \"{}\",,\"{stamp}\"", sms.from));
            self.print([&sms.text[..], b"\r\n"].concat());
        }
    }
}
