//! Who asks for a job, in a form that the leader can check again when the job's turn comes.
//!
//! A login travels as a login and not as the identity it gave, so that a logout which is committed
//! stops the writes that were already on their way.

use std::sync::Arc;

use crate::allowance::Allowance;
use crate::auth::account::Login;
use crate::auth::{Origin, Principal};
use crate::engine::writer::disconnect::{decode_caller, encode_caller};
use crate::rules::Caller;
use crate::tree::{Key, Value};

/// `{origin, expires}`, with either a `login` or a `caller`.
#[derive(Clone, Default)]
pub struct Credential(pub Value);

impl Credential {
    pub fn new(principal: &Principal, origin: &Origin) -> Self {
        let identity = match principal {
            Principal::Login(login) => {
                ("login", Value::array([login.uid.clone().into(), login.id.clone().into()]))
            }
            Principal::Anonymous => ("caller", Value::Null),
            other => ("caller", encode_caller(&other.caller(origin))),
        };
        let origin = ("origin", Value::Object(origin.0.clone()));
        Self(Value::object([origin, ("expires", principal.expires_ms().into()), identity]))
    }

    pub fn expires_ms(&self) -> u64 {
        self.0.member("expires").as_u64().unwrap_or(u64::MAX)
    }

    /// Anonymous once it has expired or its login has ended.
    pub fn caller(&self, system: &Value, now_ms: u64, allowance: Allowance) -> Caller {
        let (expires_ms, login) = (self.expires_ms(), self.0.member("login"));
        let part = |index| login.member(index).as_str().map(Key::from);
        let principal = match (self.0.member("caller"), part("0").zip(part("1"))) {
            _ if expires_ms <= now_ms => None,
            (_, Some((uid, id))) => {
                Principal::Login(Arc::new(Login { uid, id, expires_ms })).resolve(system)
            }
            (Value::Null, None) => None,
            (caller, None) => return decode_caller(caller, allowance),
        };
        let origin = self.0.member("origin").as_object().cloned().unwrap_or_default();
        principal.unwrap_or_default().caller(&Origin(origin, allowance))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auth::account::{self, Account};

    #[test]
    fn a_login_counts_only_until_it_ends_or_expires() {
        let (mut account, mut system) = (Account::new_guest(), Value::empty_object());
        let login = account.start_login(0);
        let expires_ms = login.expires_ms;
        let credential = Credential::new(&Principal::Login(Arc::new(login)), &Origin::default());
        let uid = |system: &Value, now_ms| {
            credential.caller(system, now_ms, Allowance::default()).admin.member("uid").clone()
        };

        system.set(&account::path(&account.uid), account.encode(0));
        assert_eq!(uid(&system, expires_ms - 1), account.uid.clone().into());
        assert!(uid(&system, expires_ms).is_null());
        account.logins.clear();
        account.start_login(0);
        system.set(&account::path(&account.uid), account.encode(0));
        assert!(uid(&system, 1).is_null());
    }
}
