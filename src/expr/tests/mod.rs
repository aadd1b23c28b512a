mod against_boa;
mod filter;
pub mod generate;
mod hostile;

use crate::tree::Value;

pub fn value(json: &serde_json::Value) -> Value {
    serde_json::from_str(&json.to_string()).unwrap()
}
