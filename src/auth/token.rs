//! Checks and signs HS256 tokens, and recognises the service key.

use std::sync::Arc;

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::{Identity, Principal};
use crate::tree::Value;
use crate::{clock, limits};

/// RFC 7519, section 4.1.
pub const REGISTERED_CLAIMS: [&str; 7] = ["iss", "sub", "aud", "exp", "nbf", "iat", "jti"];

/// An issuer's clock may run this far ahead of ours.
const NOT_BEFORE_LEEWAY_MS: f64 = 30_000.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AuthError {
    #[error("the token has expired")]
    Expired,
    #[error("the token {0}")]
    Invalid(&'static str),
}

pub struct Authenticator {
    key: DecodingKey,
    validation: Validation,
    /// Digests are compared, so that timing does not give away the key's length.
    service_key_digest: [u8; 32],
}

impl Authenticator {
    pub fn new(jwt_secret: &str, service_key: &str) -> Self {
        // The library checks the signature. `identity_of` checks times, to the millisecond.
        let mut validation = Validation::new(Algorithm::HS256);
        validation.required_spec_claims.clear();
        validation.validate_exp = false;
        validation.validate_aud = false;
        Self {
            key: DecodingKey::from_secret(jwt_secret.as_bytes()).expect("a secret is never empty"),
            validation,
            service_key_digest: Sha256::digest(service_key).into(),
        }
    }

    pub fn verify(&self, token: &str) -> Result<Principal, AuthError> {
        if token.len() > limits::TOKEN_BYTES {
            return Err(AuthError::Invalid("is too long"));
        }
        if Sha256::digest(token).as_slice().ct_eq(&self.service_key_digest).into() {
            return Ok(Principal::Service);
        }
        let decoded = jsonwebtoken::decode::<Value>(token, &self.key, &self.validation);
        let claims = decoded.map_err(|error| match error.kind() {
            ErrorKind::InvalidSignature => {
                AuthError::Invalid("was not signed with this server's secret")
            }
            ErrorKind::InvalidAlgorithm => AuthError::Invalid("is not signed with HS256"),
            _ => AuthError::Invalid("is neither a signed JWT nor the service key"),
        })?;
        Ok(Principal::User(Arc::new(identity_of(&claims.claims)?)))
    }
}

fn identity_of(claims: &Value) -> Result<Identity, AuthError> {
    let uid = claims.member("sub").as_str().filter(|uid| !uid.is_empty());
    let (Some(uid), Some(token)) = (uid, claims.as_object()) else {
        return Err(AuthError::Invalid("needs a `sub` claim with the uid as a string"));
    };
    let time_ms = |name| claims.member(name).as_f64().map(|seconds| seconds * 1000.0);
    let expires_ms = time_ms("exp").ok_or(AuthError::Invalid("needs a numeric `exp` claim"))?;
    let now_ms = clock::now_ms() as f64;
    if expires_ms <= now_ms {
        return Err(AuthError::Expired);
    }
    let has_started = time_ms("nbf").is_some_and(|start| start <= now_ms + NOT_BEFORE_LEEWAY_MS);
    if !claims.member("nbf").is_null() && !has_started {
        return Err(AuthError::Invalid("is not valid yet"));
    }
    Ok(Identity { uid: uid.into(), token: token.clone(), expires_ms: Some(expires_ms as u64) })
}

pub fn sign(jwt_secret: &str, claims: &Value) -> jsonwebtoken::errors::Result<String> {
    let key = EncodingKey::from_secret(jwt_secret.as_bytes())?;
    jsonwebtoken::encode(&Header::new(Algorithm::HS256), claims, &key)
}
