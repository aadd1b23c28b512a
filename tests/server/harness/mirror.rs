use super::{Client, Json, Reply};

/// A subscription as its client sees it: the first reply with the events since applied.
pub struct Mirror {
    pub id: Json,
    pub first: Json,
}

impl Mirror {
    #[track_caller]
    pub fn new(reply: &Reply) -> Self {
        Self { id: reply.0["requestId"].clone(), first: reply.ok() }
    }

    /// Its events for every commit acknowledged so far.
    pub fn events(&self, client: &mut Client) -> Vec<Json> {
        client.catch_up();
        client.events.iter().filter(|event| event["subscription"] == self.id).cloned().collect()
    }

    pub fn value(&self, client: &mut Client) -> Json {
        self.events(client).iter().fold(self.first.clone(), Self::apply)
    }

    pub fn is_revoked(&self, client: &mut Client) -> bool {
        self.events(client).last().is_some_and(|event| event["event"] == "revoked")
    }

    /// `value` after an event.
    pub fn apply(value: Json, event: &Json) -> Json {
        event["changes"].as_array().into_iter().flatten().fold(value, |value, change| {
            put(value, change["path"].as_array().unwrap(), change["data"].clone())
        })
    }
}

/// `set`, as docs/protocol.md defines it.
fn put(value: Json, path: &[Json], data: Json) -> Json {
    let Some((key, rest)) = path.split_first() else { return data };
    let key = key.as_str().unwrap();
    let index = key.parse::<usize>().ok().filter(|index| index.to_string() == key);
    let old = index.and_then(|index| value.get(index)).unwrap_or(&value[key]).clone();
    let was_absent = old.is_null();
    let new = put(old, rest, data);
    let mut members = match (value, index) {
        (unchanged, _) if was_absent && new.is_null() => return unchanged,
        (Json::Array(mut list), Some(index)) if index <= list.len() => {
            let shortens = new.is_null() && index + 1 == list.len();
            list.splice(index..list.len().min(index + 1), (!shortens).then_some(new));
            return list.into();
        }
        (Json::Array(list), _) => {
            list.into_iter().enumerate().map(|(i, v)| (i.to_string(), v)).collect()
        }
        (Json::Object(members), _) => members,
        _ => serde_json::Map::new(),
    };
    members.insert(key.into(), new);
    members.retain(|_, member| !member.is_null());
    members.into()
}
