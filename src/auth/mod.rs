//! Turns credentials into an identity, and an identity into what rules see.

mod identity;
mod secrets;
mod token;

pub use identity::{Identity, Origin, Principal};
pub use secrets::{JWT_SECRET, SERVICE_KEY};
pub use token::{Authenticator, REGISTERED_CLAIMS, sign};
