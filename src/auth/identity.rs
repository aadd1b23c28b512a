//! Who is on the other end of a connection.

use std::sync::Arc;

use super::REGISTERED_CLAIMS;
use crate::rules::Caller;
use crate::tree::{Key, Object, Value};

#[derive(Clone, Default)]
pub enum Principal {
    #[default]
    Anonymous,
    Service,
    User(Arc<Identity>),
}

#[derive(Clone)]
pub struct Identity {
    pub uid: Key,
    /// Every claim of the token, registered ones included.
    pub token: Object,
    pub expires_ms: Option<u64>,
}

/// The members of `admin` that come from the HTTP request: `ip`, `url` and so on.
#[derive(Clone, Default)]
pub struct Origin(pub Object);

impl Identity {
    /// `admin.claims`.
    pub fn claims(&self) -> Value {
        let custom =
            self.token.iter().filter(|(name, _)| !REGISTERED_CLAIMS.contains(&name.as_str()));
        Value::object(custom.map(|(name, value)| (name.clone(), value.clone())))
    }
}

impl Principal {
    pub fn expires_ms(&self) -> Option<u64> {
        match self {
            Self::User(identity) => identity.expires_ms,
            _ => None,
        }
    }

    pub fn caller(&self, origin: &Origin) -> Caller {
        let mut admin = origin.0.clone();
        let mut auth = Value::Null;
        if let Self::User(identity) = self {
            let (uid, token) =
                (Value::from(identity.uid.clone()), Value::Object(identity.token.clone()));
            admin.insert("uid".into(), uid.clone());
            admin.insert("username".into(), token.member("username").as_str().into());
            admin.insert("claims".into(), identity.claims());
            let provider = token.member("firebase").member("sign_in_provider").as_str();
            let provider = provider.unwrap_or("custom").trim_end_matches(".com").into();
            auth = Value::object([("uid", uid), ("provider", provider), ("token", token)]);
        }
        Caller { admin: Value::Object(admin), auth, is_service: matches!(self, Self::Service) }
    }
}
