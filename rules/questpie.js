// A magazine, in QUESTPIE's style. A token's `role` claim may be "editor".
//
//   articles/ID   { writer, title, published, fee }
//   letters/ID    { sender, article, text }
//   masthead      one record

const { questpie } = require('larchdb');

/** @type {(context: import('larchdb').QuestpieContext) => boolean} */
const isEditor = ({ session }) => session !== null && session.user.role === 'editor';

module.exports = questpie({
  collections: {
    articles: {
      read: (context) =>
        isEditor(context) || { OR: [{ published: true }, { writer: context.session?.user.id }] },
      // A where clause must hold before and after a write, so `writer` cannot be forged or changed.
      create: ({ session }) => session !== null && { writer: session.user.id },
      update: (context) => ({
        writer: isEditor(context) ? context.data.writer : context.session?.user.id,
      }),
      delete: isEditor,
      fields: {
        published: { write: isEditor },
        fee: { read: isEditor, write: isEditor },
      },
    },
    letters: {
      read: true,
      create: async ({ session, input, collections }) =>
        session !== null &&
        (await collections.articles.findById(input.article))?.published === true && {
          sender: session.user.id,
        },
      delete: (context) => isEditor(context) || { sender: context.session?.user.id },
    },
  },
  globals: {
    masthead: { read: true, update: isEditor },
  },
});
