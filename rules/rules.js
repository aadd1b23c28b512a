// Who may read and write what. Save this file and a running server applies it within a second.
//
// - Whatever no rule grants is denied.
// - A `read` or `write` grant covers everything beneath it. A deeper rule cannot take it back.
// - Every `validate` rule on the way to a write, and inside the written value, must pass.
// - `$name` matches any key and gives it to the rules at and below that level.
//
// A rule is a JavaScript expression in a string, a boolean, or a function. It can use:
//   admin           the caller; admin.uid is undefined until they sign in
//   data, newData   the value at the rule's own level, before and after the write
//   root, newRoot   the whole tree, before and after
//   now             the time in milliseconds
//
// `larch token --uid alice` prints a token to sign in with.
// `larch serve --dev` tells a denied client which rules ran, and what each gave.

module.exports = {
  // Each user has a private space.
  users: {
    $uid: {
      read: 'admin.uid == $uid',
      write: 'admin.uid == $uid',
    },
  },

  // A public board. Anyone may read it. Users post in their own name, and change only their own posts.
  messages: {
    read: true,
    $id: {
      // `remove` skips validate rules, so what a post must keep is checked here.
      write: `admin.uid != null
        && (data == null || data.author === admin.uid)
        && (newData == null || (newData.author === admin.uid && newData.text != null))`,
      author: { validate: true },
      text: { validate: 'typeof newData == "string" && newData.length <= 500' },
      sentAt: { validate: 'newData === now' },
      // No other fields.
      $other: { validate: false },
    },
  },
};
