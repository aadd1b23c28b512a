//! The cryptography behind every TLS connection.

use std::sync::Arc;

use tokio_rustls::rustls::crypto::{CryptoProvider, ring};

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but is far quicker to build")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}
