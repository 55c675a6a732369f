//! The general commands of a cellular modem (3GPP TS 27.007): its identity, its SIM and its
//! network.

use super::execute::Step;
use super::habit::Habit;
use super::modem::Modem;
use crate::base::time::Time;

const PIN: &str = "=\"1234\"";
const PIN_TRIES: u8 = 3;
/// How long a search for networks takes. The modem reads no command meanwhile.
const SCAN_TIME: Time = Time::seconds(5);

pub(super) struct SimCard {
    pub is_locked: bool,
    tries_left: u8,
}

impl SimCard {
    pub fn new(is_locked: bool) -> Self {
        Self { is_locked, tries_left: PIN_TRIES }
    }

    fn status(&self) -> &'static str {
        match (self.is_locked, self.tries_left) {
            (false, _) => "READY",
            (true, 0) => "SIM PUK",
            (true, _) => "SIM PIN",
        }
    }
}

impl Modem {
    /// Runs an extended command. `None` means `ERROR`.
    pub(super) fn cellular(&mut self, name: &str, argument: &str) -> Option<Step> {
        match (name, argument) {
            ("CGMI" | "GMI", "") => self.inform("wpl"),
            ("CGMM" | "GMM", "") => self.inform("simulated modem"),
            ("CGMR" | "GMR", "") => self.inform(env!("CARGO_PKG_VERSION")),
            ("CGSN" | "CIMI", "") => self.inform(&format!("{:0>15}", self.number)),
            ("CPIN", "?") => {
                self.inform(&format!("+CPIN: {}", self.sim_card.status()));
                if self.profile.has(Habit::NoOkAfterPin) {
                    return Some(Step::Leave);
                }
            }
            ("CPIN", _) if self.sim_card.status() != "SIM PIN" => {
                return self.refuse("+CME ERROR: 3");
            }
            ("CPIN", PIN | "=1234") => self.sim_card = SimCard::new(false),
            ("CPIN", _) => {
                self.sim_card.tries_left -= 1;
                tracing::info!(
                    "{}: a wrong PIN; tries left: {}",
                    self.number,
                    self.sim_card.tries_left
                );
                return self.refuse("+CME ERROR: 16");
            }
            ("CREG", "?") => {
                self.inform(&format!("+CREG: 0,{}", u8::from(!self.sim_card.is_locked)))
            }
            ("CSQ", "") => self.inform("+CSQ: 31,0"),
            ("COPS", "=?") => {
                self.scan_ends = SCAN_TIME.deadline();
                return Some(Step::Leave);
            }
            ("CSCS", "?") => self.inform("+CSCS: \"IRA\""),
            ("CSCS", "=?") => self.inform("+CSCS: (\"IRA\",\"GSM\")"),
            ("CHUP", "") => self.hook.hang_up(),
            ("CMEE" | "CSCS" | "CFUN" | "CREG" | "CGDCONT", _) if argument.starts_with('=') => {}
            _ if self.sim_card.is_locked => return self.refuse("+CME ERROR: 11"),
            _ => return self.messaging(name, argument),
        }
        Some(Step::Next)
    }

    /// Ends a command line with an error that has a reason.
    pub(super) fn refuse(&mut self, error: &str) -> Option<Step> {
        self.inform(error);
        Some(Step::Leave)
    }
}
