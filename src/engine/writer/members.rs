//! The sessions that the writer knows, and who is calling on each.
//!
//! A change of caller takes its place among the commits, so no commit after an expiry is judged or
//! delivered under the old identity.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;

use super::Writer;
use crate::auth::Principal;
use crate::engine::mailbox::{Mailbox, Message, NewCaller, SessionId, SignOut};
use crate::rules::Caller;

#[derive(Default)]
pub struct Members {
    by_session: HashMap<SessionId, Member>,
    expiries: BTreeSet<(u64, SessionId)>,
}

struct Member {
    mailbox: Arc<Mailbox>,
    principal: Principal,
    caller: Arc<Caller>,
}

impl Members {
    pub fn enter(&mut self, mailbox: &Arc<Mailbox>) {
        self.by_session.entry(mailbox.session).or_insert_with(|| Member {
            mailbox: mailbox.clone(),
            principal: Principal::Anonymous,
            caller: Arc::new(Principal::Anonymous.caller(&mailbox.origin)),
        });
    }

    pub fn leave(&mut self, session: SessionId) {
        if let Some(at_ms) = self.by_session.remove(&session).and_then(|m| m.principal.expires_ms())
        {
            self.expiries.remove(&(at_ms, session));
        }
    }

    pub fn caller(&self, session: SessionId) -> Arc<Caller> {
        self.by_session[&session].caller.clone()
    }

    pub fn mailboxes(&self) -> impl Iterator<Item = &Arc<Mailbox>> {
        self.by_session.values().map(|member| &member.mailbox)
    }

    pub fn next_expiry_ms(&self) -> Option<u64> {
        self.expiries.first().map(|(at_ms, _)| *at_ms)
    }
}

impl Writer {
    pub(super) fn expire_tokens(&mut self) {
        while let Some(&(at_ms, session)) = self.members.expiries.first()
            && at_ms <= self.now_ms
        {
            self.change_caller(session, Principal::Anonymous, Some(SignOut::Expired));
        }
    }

    pub(super) fn change_caller(
        &mut self,
        session: SessionId,
        principal: Principal,
        sign_out: Option<SignOut>,
    ) {
        let Members { by_session, expiries } = &mut self.members;
        let member = by_session.get_mut(&session).expect("a session enters before its first job");
        if let Some(at_ms) = member.principal.expires_ms() {
            expiries.remove(&(at_ms, session));
        }
        let expires_ms = principal.expires_ms();
        expiries.extend(expires_ms.map(|at_ms| (at_ms, session)));
        let caller = Arc::new(principal.caller(&member.mailbox.origin));
        (member.principal, member.caller) = (principal, caller.clone());
        let snapshot = self.state.clone();
        let change = NewCaller { caller: caller.clone(), expires_ms, sign_out, snapshot };
        self.open.post(&member.mailbox, self.state.rev(), Message::CallerChanged(Box::new(change)));
        self.update_disconnect_caller(session, &caller);
    }
}
