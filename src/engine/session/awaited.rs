//! For a caller that asks one thing at a time and has no subscription.

use std::future::poll_fn;
use std::task::Poll;

use super::{Listener, Session};
use crate::engine::{Code, Failure, Reply, SignOut, Update};

struct LastReply(Option<Result<Reply, Failure>>);

impl Session<(), ()> {
    /// The reply to the request that was submitted last.
    pub async fn last_reply(&mut self) -> Result<Reply, Failure> {
        let mut last = LastReply(None);
        poll_fn(|context| match self.poll(context, &mut last) {
            Ok(()) => last.0.take_if(|_| self.is_idle()).map_or(Poll::Pending, Poll::Ready),
            Err(_) => Poll::Ready(Err(Failure::new(Code::Unavailable, "too far behind"))),
        })
        .await
    }
}

impl Listener<(), ()> for LastReply {
    fn reply(&mut self, (): (), result: Result<Reply, Failure>) -> bool {
        self.0 = Some(result);
        true
    }

    fn update(&mut self, (): &(), _: &Update) {}

    fn revoked(&mut self, (): &(), _: &Failure) {}

    fn signed_out(&mut self, _: SignOut) {}

    fn is_congested(&self) -> bool {
        false
    }
}
