//! Sends, stores and shows text messages (3GPP TS 27.005), in text mode and in PDU mode.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::command::digits;
use super::execute::Step;
use super::habit::Habit;
use super::modem::Modem;
use super::profile::Outcome;
use crate::base::escape::Escaped;
use crate::sms::{self, Kind, Pdu};

/// More than the longest text or PDU.
const MAX_DRAFT_BYTES: usize = 1024;
const CAPACITY: usize = 100;
const SEND: u8 = 0x1a;
const CANCEL: u8 = 0x1b;
const INVALID_PDU: &str = "+CMS ERROR: 304";
const INVALID_TEXT: &str = "+CMS ERROR: 305";
const INVALID_INDEX: &str = "+CMS ERROR: 321";

/// What happens to a message that arrives, as `+CNMI` has set.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Arrival {
    /// It is stored, and shown as text for a person at a terminal.
    #[default]
    StoredAndShown,
    Stored,
    StoredAndAnnounced,
    Pushed,
}

/// A message that is being typed.
pub(super) struct Draft {
    /// The parameter of `+CMGS`: the recipient in text mode, or else the PDU's length.
    parameter: String,
    typed: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Messages {
    pub draft: Option<Draft>,
    sent: u8,
    /// The stored messages by their index, each with whether it has been read.
    stored: BTreeMap<usize, (Pdu, bool)>,
}

impl Messages {
    pub fn begin_draft(&mut self, parameter: &str) {
        self.draft = Some(Draft { parameter: digits(parameter), typed: Vec::new() });
    }
}

impl Modem {
    /// Runs a command for text messages. `None` means `ERROR`.
    pub(super) fn messaging(&mut self, name: &str, argument: &str) -> Option<Step> {
        let values: Vec<_> = argument.trim_start_matches('=').split(',').collect();
        let (index, used) = (values[0].parse::<usize>().ok(), self.messages.stored.len());
        let is_text = self.profile.sms_text_mode;
        match (name, argument) {
            ("CMGF", "?") => self.inform(&format!("+CMGF: {}", u8::from(is_text))),
            ("CMGF", "=0" | "=1") => self.profile.sms_text_mode = argument == "=1",
            ("CSMS", "?") => self.inform("+CSMS: 0,1,1,0"),
            ("CSCA", "?") => self.inform("+CSCA: \"+15550000\",145"),
            ("CNMI", "=?") => self.inform("+CNMI: (0-2),(0-2),(0),(0),(0,1)"),
            ("CNMI", _) => {
                self.profile.sms_arrival = match *values.get(1)? {
                    "2" => Arrival::Pushed,
                    _ if self.profile.has(Habit::NoStorage) => return None,
                    "1" => Arrival::StoredAndAnnounced,
                    _ => Arrival::Stored,
                }
            }
            ("CMGS", _) if is_text == argument.starts_with("=\"") => {
                self.messages.begin_draft(values[0]);
                self.prompt();
                return Some(Step::Leave);
            }
            _ if self.profile.has(Habit::NoStorage) => return None,
            ("CPMS", "=?") => self.inform("+CPMS: (\"SM\"),(\"SM\"),(\"SM\")"),
            ("CPMS", "?") => self.inform(&format!(
                "+CPMS: {}",
                vec![format!("\"SM\",{used},{CAPACITY}"); 3].join(",")
            )),
            ("CPMS", _) if values.iter().all(|memory| *memory == "\"SM\"") => {
                self.inform(&format!("+CPMS: {}", vec![format!("{used},{CAPACITY}"); 3].join(",")));
            }
            ("CMGL", _) => self.list(values[0])?,
            ("CMGR", _) => match self.read(index?) {
                Some(shown) => self.inform(&format!("+CMGR: {shown}")),
                None => return self.refuse(INVALID_INDEX),
            },
            ("CMGD", _) if values.get(1) == Some(&"4") => self.messages.stored.clear(),
            ("CMGD", _) => drop(self.messages.stored.remove(&index?)),
            _ => return None,
        }
        Some(Step::Next)
    }

    fn list(&mut self, status: &str) -> Option<()> {
        let wanted: &[bool] = match status {
            "" | "0" | "\"RECUNREAD\"" => &[false],
            "1" | "\"RECREAD\"" => &[true],
            "2" | "3" | "\"STOUNSENT\"" | "\"STOSENT\"" => &[],
            "4" | "\"ALL\"" => &[false, true],
            _ => return None,
        };
        let stored =
            self.messages.stored.iter().filter(|(_, (_, is_read))| wanted.contains(is_read));
        let indexes: Vec<_> = stored.map(|(index, _)| *index).collect();
        let entry = |index| Some(format!("+CMGL: {index},{}", self.read(index)?));
        let entries: Vec<_> = indexes.into_iter().filter_map(entry).collect();
        if !entries.is_empty() {
            self.inform(&entries.join("\r\n"));
        }
        Some(())
    }

    /// Returns a stored message after its status, and marks it as read.
    fn read(&mut self, index: usize) -> Option<String> {
        let (pdu, is_read) = self.messages.stored.get_mut(&index)?;
        let is_text = self.profile.sms_text_mode;
        let statuses = if is_text { ["\"REC UNREAD\"", "\"REC READ\""] } else { ["0", "1"] };
        Some(format!(
            "{},{}",
            statuses[usize::from(std::mem::replace(is_read, true))],
            shown(pdu, is_text)
        ))
    }

    fn prompt(&mut self) {
        self.print(if self.profile.has(Habit::BarePrompt) { "\r\n>\r\n" } else { "\r\n> " });
    }

    /// Takes one byte of a message's text or PDU.
    pub(super) fn compose(&mut self, byte: u8) {
        let Some(mut draft) = self.messages.draft.take() else { return };
        match byte {
            CANCEL => self.report(Outcome::Ok),
            SEND => match self.submission(&draft) {
                Ok(pdu) => self.submit(pdu),
                Err(error) => self.inform(error),
            },
            _ => {
                if byte == b'\r' {
                    self.prompt();
                }
                if draft.typed.len() < MAX_DRAFT_BYTES {
                    draft.typed.push(byte);
                }
                self.messages.draft = Some(draft);
            }
        }
    }

    fn submission(&self, Draft { parameter, typed }: &Draft) -> Result<Pdu, &'static str> {
        if self.profile.sms_text_mode {
            let pdus = sms::encode(parameter, &String::from_utf8_lossy(typed)).unwrap_or_default();
            return <[Pdu; 1]>::try_from(pdus).map(|[pdu]| pdu).map_err(|_| INVALID_TEXT);
        }
        // The stated length leaves out the service centre's address.
        let centre =
            hex::decode(typed).ok().and_then(|bytes| bytes.first().copied()).ok_or(INVALID_PDU)?;
        let is_as_stated =
            parameter.parse().ok() == (typed.len() / 2).checked_sub(1 + usize::from(centre));
        Pdu::from_hex(typed)
            .ok()
            .filter(|pdu| pdu.kind == Kind::Submit && is_as_stated)
            .ok_or(INVALID_PDU)
    }

    fn submit(&mut self, Pdu { number, data, .. }: Pdu) {
        let (from, to) = (self.number.clone(), digits(&number));
        tracing::info!("SMS from {from} to {to}: {}", Escaped(data.content.text().as_bytes()));
        self.exchange.post(
            &to,
            Pdu { kind: Kind::Deliver, number: from, time: Some(Timestamp::now()), data },
        );
        self.messages.sent = self.messages.sent.wrapping_add(1);
        self.inform(&format!("+CMGS: {}", self.messages.sent));
        self.report(Outcome::Ok);
    }

    /// Takes an incoming message. Nothing is shown that would be mixed into a call's data.
    pub(super) fn receive(&mut self, pdu: Pdu) {
        let (arrival, can_show) = (self.profile.sms_arrival, !self.hook.has_carrier());
        if can_show && matches!(arrival, Arrival::Pushed | Arrival::StoredAndShown) {
            self.inform(&format!(
                "+CMT: {}",
                shown(&pdu, arrival != Arrival::Pushed || self.profile.sms_text_mode)
            ));
            if arrival == Arrival::Pushed {
                return;
            }
        }
        let Some(index) = (1..=CAPACITY).find(|index| !self.messages.stored.contains_key(index))
        else {
            return tracing::warn!(
                "{}: a message is lost, because {CAPACITY} are stored",
                self.number
            );
        };
        self.messages.stored.insert(index, (pdu, false));
        if can_show && arrival == Arrival::StoredAndAnnounced {
            self.inform(&format!("+CMTI: \"SM\",{index}"));
        }
    }
}

/// Returns the end of a message's header, and its text or PDU on the next line.
fn shown(pdu: &Pdu, is_text: bool) -> String {
    if is_text {
        let time = pdu.time.unwrap_or_default().strftime("%y/%m/%d,%H:%M:%S+00");
        format!("\"{}\",,\"{time}\"\r\n{}", pdu.number, pdu.data.content.text())
    } else {
        let digits = pdu.to_hex();
        format!(",{}\r\n{digits}", digits.len() / 2 - 1)
    }
}
