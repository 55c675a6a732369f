//! The login links that have not been used yet, and the sessions of those who have logged in.

use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;
use jiff::Timestamp;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::quota::Quota;
use crate::base::fault::{Fault, Result};
use crate::config::WebAccount;
use crate::control::WebRole;
use crate::daemon::WebUser;

const LINK_TIME: Duration = Duration::from_secs(10 * 60);
pub(super) const SESSION_TIME: Duration = Duration::from_secs(24 * 3600);
/// One more link, or one more session of a user, ends the oldest.
const MAX_LINKS: usize = 64;
const MAX_SESSIONS_PER_USER: usize = 16;

/// Tokens are looked up by their hash, so the time that a comparison takes tells nothing about them.
type TokenHash = [u8; 32];

/// The two secrets that a browser shows with each request.
///
/// A browser sends a cookie to every port of a host, so another user's server on this host could
/// collect it. The page keeps the key in storage that only its own origin can read.
pub(super) struct Credentials {
    pub cookie: String,
    pub key: String,
}

impl Credentials {
    fn hash(&self) -> TokenHash {
        hash(&format!("{} {}", self.cookie, self.key))
    }
}

pub(super) struct Session {
    pub user: WebUser,
    pub quota: Quota,
    /// The account as it was at the login, unless that was by a link.
    account: Option<WebAccount>,
    expires: Instant,
    ended: CancellationToken,
}

impl Session {
    pub fn end(&self) {
        self.ended.cancel();
    }

    fn is_over(&self) -> bool {
        self.ended.is_cancelled() || self.expires <= Instant::now()
    }

    pub async fn until_over(&self) {
        tokio::time::timeout_at(self.expires, self.ended.cancelled()).await.ok();
    }
}

#[derive(Default)]
pub(super) struct Logins {
    /// Both maps are in the order in which their entries were made.
    links: Mutex<IndexMap<TokenHash, (WebRole, Instant)>>,
    sessions: Mutex<IndexMap<TokenHash, Arc<Session>>>,
}

impl Logins {
    /// Returns a link's token, and when it expires.
    pub fn issue_link(&self, role: WebRole) -> Result<(String, Timestamp)> {
        let (token, mut links) = (random_token()?, self.links.lock());
        if links.len() >= MAX_LINKS {
            links.shift_remove_index(0);
        }
        links.insert(hash(&token), (role, Instant::now() + LINK_TIME));
        Ok((token, Timestamp::now().checked_add(LINK_TIME).unwrap_or(Timestamp::MAX)))
    }

    /// Uses a link up, and returns its role.
    pub fn redeem_link(&self, token: &str) -> Option<WebRole> {
        let (role, expires) = self.links.lock().shift_remove(&hash(token))?;
        (Instant::now() < expires).then_some(role)
    }

    pub fn begin(
        &self,
        role: WebRole,
        account: Option<WebAccount>,
    ) -> Result<(Arc<Session>, Credentials)> {
        let credentials = Credentials { cookie: random_token()?, key: random_token()? };
        let session = Arc::new(Session {
            user: WebUser { name: account.as_ref().map(|account| account.name.clone()), role },
            quota: Quota::default(),
            account,
            expires: Instant::now() + SESSION_TIME,
            ended: CancellationToken::new(),
        });
        let mut sessions = self.sessions.lock();
        sessions.retain(|_, session| !session.is_over());
        sessions.insert(credentials.hash(), session.clone());
        let own = sessions.values().rev().filter(|other| other.user.name == session.user.name);
        own.skip(MAX_SESSIONS_PER_USER).for_each(|oldest| oldest.end());
        Ok((session, credentials))
    }

    pub fn session(&self, credentials: &Credentials) -> Option<Arc<Session>> {
        self.sessions.lock().get(&credentials.hash()).filter(|session| !session.is_over()).cloned()
    }

    /// Ends the sessions of users who have been removed, or have a new password or role.
    pub fn keep_only_those_of(&self, accounts: &[WebAccount]) {
        for session in self.sessions.lock().values() {
            if session.account.as_ref().is_some_and(|account| !accounts.contains(account)) {
                session.end();
            }
        }
    }
}

fn hash(token: &str) -> TokenHash {
    Sha256::digest(token).into()
}

fn random_token() -> Result<String> {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes)
        .map_err(|error| Fault::Failed.because(format!("cannot get random numbers: {error}")))?;
    Ok(hex::encode(bytes))
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_link_works_once_and_for_ten_minutes() {
        let logins = Logins::default();
        let [early, late] = [(); 2].map(|()| logins.issue_link(WebRole::Type).unwrap().0);
        advance(LINK_TIME - Duration::from_secs(1)).await;
        assert_eq!(logins.redeem_link(&early), Some(WebRole::Type));
        assert_eq!(logins.redeem_link(&early), None);
        advance(Duration::from_secs(1)).await;
        assert_eq!(logins.redeem_link(&late), None);
    }

    #[tokio::test(start_paused = true)]
    async fn a_session_ends_after_a_day_or_when_its_user_has_too_many() {
        let (logins, began) = (Logins::default(), Instant::now());
        let begin = |_| logins.begin(WebRole::Watch, None).unwrap().1;
        let all: Vec<_> = (0..=MAX_SESSIONS_PER_USER).map(begin).collect();
        assert!(logins.session(&all[0]).is_none());
        logins.session(&all[1]).unwrap().until_over().await;
        assert_eq!(began.elapsed(), SESSION_TIME);
        assert!(logins.session(&all[1]).is_none());
    }
}
