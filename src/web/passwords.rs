//! Checks passwords, and slows down those who guess them.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use parking_lot::Mutex;

use super::allowance::Allowance;
use crate::base::name::Name;
use crate::config::WebAccount;

/// An address may try five wrong passwords at once, and then one every ten seconds.
const PER_ADDRESS: Limit = Limit { at_once: 5, interval: Duration::from_secs(10) };
/// The limit for all addresses together. One address cannot use it up, and lock the others out.
const OVERALL: Limit = Limit { at_once: 50, interval: Duration::from_secs(1) };

struct Limit {
    at_once: u32,
    interval: Duration,
}

impl Limit {
    fn allowance(&self) -> Allowance {
        Allowance::new(self.interval * (self.at_once - 1))
    }
}

#[derive(Debug, PartialEq)]
pub(super) enum Rejection {
    Wrong,
    /// The password was not looked at. It may be tried again after this time.
    TooSoon(Duration),
}

pub(super) struct Passwords {
    attempts: Mutex<Attempts>,
    /// Held while hashing, so that the callers of a board never queue behind many browsers.
    hashing: tokio::sync::Mutex<()>,
}

struct Attempts {
    overall: Allowance,
    /// Only an attempt that `overall` admits adds an entry, which keeps this small.
    by_network: HashMap<IpAddr, Allowance>,
}

impl Default for Passwords {
    fn default() -> Self {
        let attempts = Attempts { overall: OVERALL.allowance(), by_network: HashMap::new() };
        Self { attempts: Mutex::new(attempts), hashing: tokio::sync::Mutex::default() }
    }
}

impl Passwords {
    pub async fn check(
        &self,
        accounts: &[WebAccount],
        name: &str,
        password: String,
        client: IpAddr,
    ) -> Result<WebAccount, Rejection> {
        // The attempt is charged first, so that many at once are all counted.
        self.attempts.lock().charge(network_of(client))?;
        let account = accounts.iter().find(|account| account.name == Name::new(name));
        // An unknown name takes as long as a known one.
        let hash = account.or(accounts.first()).ok_or(Rejection::Wrong)?.password_hash.clone();
        let _hashing = self.hashing.lock().await;
        let is_right = hash.matches(password.into_bytes()).await == Ok(true);
        let account = account.filter(|_| is_right).ok_or(Rejection::Wrong)?;
        self.attempts.lock().refund(network_of(client));
        Ok(account.clone())
    }
}

impl Attempts {
    fn charge(&mut self, network: IpAddr) -> Result<(), Rejection> {
        let mut own = self.by_network.get(&network).copied().unwrap_or(PER_ADDRESS.allowance());
        let wait = own.wait().max(self.overall.wait());
        if !wait.is_zero() {
            return Err(Rejection::TooSoon(wait));
        }
        own.spend(PER_ADDRESS.interval);
        self.overall.spend(OVERALL.interval);
        self.by_network.retain(|_, allowance| !allowance.is_full());
        self.by_network.insert(network, own);
        Ok(())
    }

    /// Only the one attempt is given back, or a watcher could guess between logins of their own.
    fn refund(&mut self, network: IpAddr) {
        self.overall.refund(OVERALL.interval);
        self.by_network.entry(network).and_modify(|own| own.refund(PER_ADDRESS.interval));
    }
}

/// Returns one address for all those that one client can choose from.
fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        address if address.is_loopback() => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & (u128::MAX << 64)).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::password::PasswordHash;
    use crate::control::WebRole;

    async fn guess(passwords: &Passwords, from: &str) -> Rejection {
        passwords.check(&[], "ann", "guess".into(), from.parse().unwrap()).await.unwrap_err()
    }

    #[tokio::test(start_paused = true)]
    async fn an_address_gets_five_guesses_and_then_one_every_ten_seconds() {
        for (addresses, other) in [("127.0.0.", "192.0.2.1"), ("2001:db8::", "2001:db8:0:1::1")] {
            let passwords = Passwords::default();
            for host in 1..=5 {
                assert_eq!(
                    guess(&passwords, &format!("{addresses}{host}")).await,
                    Rejection::Wrong
                );
            }
            let (next, ten) = (format!("{addresses}6"), Duration::from_secs(10));
            assert_eq!(guess(&passwords, &next).await, Rejection::TooSoon(ten));
            assert_eq!(guess(&passwords, other).await, Rejection::Wrong);
            tokio::time::advance(ten).await;
            assert_eq!(guess(&passwords, &next).await, Rejection::Wrong);
            assert_eq!(guess(&passwords, &next).await, Rejection::TooSoon(ten));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn many_addresses_share_one_limit() {
        let passwords = Passwords::default();
        for host in 1..=50 {
            assert_eq!(guess(&passwords, &format!("192.0.2.{host}")).await, Rejection::Wrong);
        }
        assert_eq!(guess(&passwords, "192.0.2.51").await, Rejection::TooSoon(OVERALL.interval));
    }

    #[tokio::test(start_paused = true)]
    async fn a_right_password_costs_nothing_and_earns_nothing() {
        let password_hash = PasswordHash::of(b"right".to_vec()).await.unwrap();
        let accounts = [WebAccount { name: Name::new("ann"), role: WebRole::Watch, password_hash }];
        let (passwords, client) = (Passwords::default(), "192.0.2.1".parse().unwrap());
        let check = |name| passwords.check(&accounts, name, "right".into(), client);
        for _ in 0..5 {
            assert_eq!(check("ANN").await.as_ref(), Ok(&accounts[0]));
            assert_eq!(check("bob").await, Err(Rejection::Wrong));
        }
        assert!(matches!(check("ann").await, Err(Rejection::TooSoon(_))));
    }
}
