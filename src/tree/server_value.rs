//! `{".sv": ...}` placeholders, which the server fills in as it writes.

use super::{Key, Model, Number, Value, firebase};

const MARK: &str = ".sv";

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ServerValueError {
    #[error(r#"a server value is {{".sv":"timestamp"}} or {{".sv":{{"increment":N}}}}"#)]
    Unknown,
    #[error("the increment goes past the largest number")]
    Overflow,
}

pub fn has_server_values(value: &Value) -> bool {
    value.has_member_anywhere(MARK)
}

/// `written` with its placeholders filled in, given what is `stored` where it will go.
pub fn resolve_server_values(
    written: &Value,
    stored: &Value,
    now_ms: u64,
    model: Model,
) -> Result<Value, ServerValueError> {
    let under = |key: &Key| match (model, key.as_str()) {
        (Model::Firebase, firebase::VALUE) => stored,
        _ => stored.child(key),
    };
    let children = written
        .children()
        .map(|(key, child)| Ok((resolve_server_values(child, under(&key), now_ms, model)?, key)));
    match written {
        Value::Object(_) if !written.member(MARK).is_null() => match model {
            Model::Native => fill_in(written, stored, now_ms),
            Model::Firebase => fill_in(written, firebase::content(stored), now_ms),
        },
        Value::Object(_) => children
            .map(|child| child.map(|(value, key)| (key, value)))
            .collect::<Result<_, _>>()
            .map(Value::Object),
        Value::Array(_) => children
            .map(|child| child.map(|(value, _)| value))
            .collect::<Result<_, _>>()
            .map(Value::Array),
        scalar => Ok(scalar.clone()),
    }
}

fn fill_in(placeholder: &Value, stored: &Value, now_ms: u64) -> Result<Value, ServerValueError> {
    let request = placeholder.member(MARK);
    if placeholder.child_count() > 1 || request.child_count() > 1 {
        return Err(ServerValueError::Unknown);
    }
    if request.as_str() == Some("timestamp") {
        return Ok(now_ms.into());
    }
    let step = request.member("increment").as_number().ok_or(ServerValueError::Unknown)?;
    let base = stored.as_number().unwrap_or(Number::Integer(0));
    Value::from_number(base.plus(step)).ok_or(ServerValueError::Overflow)
}
