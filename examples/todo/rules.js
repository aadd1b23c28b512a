// todos/<id>  { text, author, createdAt, doneBy? }
//
// A remove runs no validate rule, so each write rule says for itself what may be deleted.

module.exports = {
  todos: {
    read: 'admin.uid != null',
    index: ['createdAt'],

    $id: {
      // Anyone signed in adds an item in their own name. Only its author deletes it, and only whole.
      write: 'data == null ? newData?.author === admin.uid : newData == null && data.author === admin.uid',
      validate: 'newData == null || (newData.text != null && newData.createdAt != null)',

      text: { validate: 'typeof newData == "string" && newData.trim() != "" && newData.length <= 200' },
      author: { validate: 'newData === admin.uid' },
      createdAt: { validate: 'newData === now' },
      // Anyone signed in ticks an item off, in their own name, or opens it again.
      doneBy: {
        write: 'admin.uid != null && root.todos?.[$id] != null',
        validate: 'newData == null || newData === admin.uid',
      },
      $other: { validate: false },
    },
  },
};
